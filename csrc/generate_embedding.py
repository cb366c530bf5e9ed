"""Writes the C source of the cffi module. Usage: generate_embedding.py HEADER BOOTSTRAP OUTPUT"""

import json
import sys
from pathlib import Path

import cffi

_MODULE = "_pyscan_embedded"


def main(header: str, bootstrap: str, output: str) -> None:
    types, _, entry_points = Path(header).read_text().partition("/* Entry points */")
    builder = cffi.FFI()
    builder.cdef(types + "char *getenv(const char *name);")
    builder.embedding_api(entry_points)
    builder.embedding_init_code(
        f"from {_MODULE} import ffi, lib\n"
        "from pysane_backend.sane.entry import register\n"
        "register(ffi, lib)\n"
    )
    lines = Path(bootstrap).read_text().splitlines(keepends=True)
    literal = "\n".join(json.dumps(line) for line in lines)
    builder.set_source(
        _MODULE, f'#include "interface.h"\nconst char pyscan_bootstrap_source[] =\n{literal};'
    )
    builder.emit_c_code(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
