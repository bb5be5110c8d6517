"""alrel under the names of Ipopt and of PyNumero's library."""
