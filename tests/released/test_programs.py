import subprocess
import sys
from pathlib import Path


def test_a_program_written_against_release_0_1_runs():
    program = Path(__file__).with_name("program_0_1.py")
    result = subprocess.run([sys.executable, program], capture_output=True, text=True)
    assert result.stdout.startswith("finished"), result.stderr
