"""The command line, after the conventions of the AMPL Solver Library."""

import os
from collections.abc import Sequence

from alrel.errors import OptionError
from alrel.model.nl.files import paths_in
from alrel.options.declared import Option, canonical_name, is_known
from alrel.options.text import option_pairs, unquote

USAGE = """\
usage: alrel [flags] stub[.nl] [-AMPL] [name=value ...]

Solves the smooth nonlinear program in stub.nl. Options come from $alrel_options,
then the command line, then ipopt.opt or option_file_name; the last one wins.
name=? shows an option's value, and the word version shows alrel's.

flags:
  -AMPL          write stub.sol, as a modelling system expects
  -s             write stub.sol
  -o FILE        write the solution to FILE
  -i LIBRARY     look for imported functions in LIBRARY
  -e             do not echo the options
  -u             list the imported functions that can be found
  --ipopt-launcher FOLDER
                 write a command named ipopt, which runs alrel, into FOLDER
  --             end the flags
  -=             list the options
  -v, --version  show the version
  -?, --help     show this text"""

WANTSOL = Option(
    0, int, "Without -AMPL, a sum of: 1 write the .sol, 2 print x, 4 print the duals, 8 no message.", low=0, high=15
)
OWN_OPTIONS = {"wantsol": WANTSOL}
WRITE, PRINT_PRIMALS, PRINT_DUALS, QUIET = 1, 2, 4, 8
BARE = ("version",)  # a keyword without a value
LAUNCHER = "--ipopt-launcher"
REQUESTS = {
    "-v": "version",
    "--version": "version",
    "-=": "options",
    "-u": "functions",
    "-?": "usage",
    "-h": "usage",
    "--help": "usage",
}


def _is_dashed_option(word: str) -> bool:
    """Which would pass for -i or -o with a file's name."""
    name, equals, _ = word.lstrip("-").partition("=")
    if not word.startswith("-") or len(name) < 2:
        return False
    is_path = word.endswith(".sol") or os.path.exists(word[2:])
    return name in OWN_OPTIONS or is_known(name) or (bool(equals) and not is_path)


class Arguments:
    def __init__(self, words: Sequence[str], as_ipopt: bool = False) -> None:
        self.request = "solve"  # or "usage", "version", "options", "functions" or "launcher"
        self.as_ipopt = as_ipopt
        self.stub = self.solution_path = self.folder = ""
        self.from_modelling_system, self.echoes, self.wantsol = False, True, 0
        self.libraries: list[str] = []
        from_command_line = self._read(list(words))
        if self.request == "solve" and not self.stub:
            raise OptionError("no .nl file was given; see alrel --help")
        names = ["ipopt_options"] * as_ipopt + ["alrel_options"] if self.stub else []
        from_environment = [pair for name in names for pair in option_pairs(os.environ.get(name, ""), f"${name}", BARE)]
        pairs = [(canonical_name(name), value) for name, value in [*from_environment, *from_command_line]]
        self.questions = [name for name, value in pairs if value == "?" or name in BARE]
        self.options = {name: value for name, value in pairs if value != "?" and name not in BARE}
        self.wantsol |= WANTSOL.convert("wantsol", self.options.pop("wantsol", 0))
        if self.from_modelling_system:
            self.wantsol = WRITE

    def _read(self, words: list[str]) -> list[tuple[str, str]]:
        def value_of(name: str) -> str:
            if not words:
                raise OptionError(f"{name} needs a value")
            return words.pop(0)

        options, takes_flags = [], True
        while words:
            word = words.pop(0)
            if not self.stub and not (takes_flags and word.startswith("-")):
                self.stub = word
            elif word == "--":
                takes_flags = False
            elif word in REQUESTS:
                self.request = REQUESTS[word]
            elif word.partition("=")[0] == LAUNCHER:
                self.request, self.folder = "launcher", word.partition("=")[2] or value_of(LAUNCHER)
            elif word == "-AMPL":
                self.from_modelling_system = True
            elif word == "-e":
                self.echoes = False
            elif _is_dashed_option(word):
                raise OptionError(f"{word} is no flag; an option is written without a dash, as in max_iter=100")
            elif word == "-s" or word.startswith("-o"):
                self.wantsol |= WRITE
                self.solution_path = self.solution_path if word == "-s" else word[2:] or value_of("-o")
            elif word.startswith("-i"):
                self.libraries += paths_in(word[2:] or value_of("-i"))
            elif word.startswith("-"):
                raise OptionError(f"unknown flag {word}; see alrel --help")
            elif word.lower() in BARE:
                options.append((word, ""))
            else:
                # Pyomo passes a value with spaces in one word, with quotes or without.
                name, equals, value = word.partition("=")
                if not equals:
                    name, _, value = word.partition(" ")
                options.append((name.strip(), unquote(value.strip() if equals or value else value_of(name))))
        return options

    def paths(self) -> tuple[str, str]:
        """Of the model and of its solution."""
        for ending in (".nl", ".nl.gz"):
            if self.stub.lower().endswith(ending) and not os.path.exists(self.stub + ".nl"):
                return self.stub, self.solution_path or self.stub[: -len(ending)] + ".sol"
        return self.stub + ".nl", self.solution_path or self.stub + ".sol"
