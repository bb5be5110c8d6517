"""The command line, after the conventions of the AMPL Solver Library."""

import os
from collections.abc import Sequence

from alrel.errors import OptionError
from alrel.options.declared import Option, canonical_name
from alrel.options.text import parse_options, unquote

USAGE = """\
usage: alrel [flags] stub[.nl] [-AMPL] [name=value ...]

Solves the smooth nonlinear program in stub.nl. Options come from $alrel_options,
then the command line, then ipopt.opt or option_file_name; the last one wins.

flags:
  -AMPL          write stub.sol, as a modelling system expects
  -s             write stub.sol
  -o FILE        write the solution to FILE
  -i LIBRARY     look for imported functions in LIBRARY
  -e             do not echo the options
  -=             list the options
  -v, --version  show the version
  -?, --help     show this text"""

WANTSOL = Option(
    0, int, "Without -AMPL, a sum of: 1 write the .sol, 2 print x, 4 print the duals, 8 no message.", low=0, high=15
)
WRITE, PRINT_PRIMALS, PRINT_DUALS, QUIET = 1, 2, 4, 8


class Arguments:
    def __init__(self, words: Sequence[str]) -> None:
        self.request = "solve"  # or "usage", "version" or "options"
        self.stub = self.solution_path = ""
        self.from_modelling_system, self.echoes, self.wantsol = False, True, 0
        self.libraries: list[str] = []
        from_command_line = self._read(list(words))
        if self.request == "solve" and not self.stub:
            raise OptionError("no .nl file was given; see alrel --help")
        from_environment = parse_options(os.environ.get("alrel_options", ""), "$alrel_options") if self.stub else {}  # noqa: SIM112
        self.options = {canonical_name(name): value for name, value in [*from_environment.items(), *from_command_line]}
        self.wantsol |= WANTSOL.convert("wantsol", self.options.pop("wantsol", 0))
        if self.from_modelling_system:
            self.wantsol = WRITE

    def _read(self, words: list[str]) -> list[tuple[str, str]]:
        def value_of(name: str) -> str:
            if not words:
                raise OptionError(f"{name} needs a value")
            return words.pop(0)

        options = []
        while words:
            word = words.pop(0)
            if word in ("-v", "--version", "-=", "-?", "-h", "--help"):
                self.request = {"-v": "version", "--version": "version", "-=": "options"}.get(word, "usage")
            elif word == "-AMPL":
                self.from_modelling_system = True
            elif word == "-e":
                self.echoes = False
            elif word == "-s" or word.startswith("-o"):
                self.wantsol |= WRITE
                self.solution_path = self.solution_path if word == "-s" else word[2:] or value_of("-o")
            elif word.startswith("-i"):
                self.libraries.append(word[2:] or value_of("-i"))
            elif word.startswith("-"):
                raise OptionError(f"unknown flag {word}; see alrel --help")
            elif not self.stub:
                self.stub = word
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
