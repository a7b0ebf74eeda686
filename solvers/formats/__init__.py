"""Problem files and JSON bodies. A reader returns the right numbers, or raises an `InputError` that names the cause."""

from solvers.formats.files import read_array_file, read_problem_file
from solvers.formats.json_text import decode_json

__all__ = ["decode_json", "read_array_file", "read_problem_file"]
