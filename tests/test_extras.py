import sys
import time
from concurrent.futures import ThreadPoolExecutor

from pixmill.extras import optional


def test_a_thread_never_gets_a_half_imported_library(tmp_path, monkeypatch):
    (tmp_path / "slow_to_import.py").write_text("import time\ntime.sleep(0.1)\nis_whole = True\n")
    monkeypatch.syspath_prepend(tmp_path)
    with ThreadPoolExecutor(1) as pool:
        importing = pool.submit(optional, "slow_to_import")
        while "slow_to_import" not in sys.modules and not importing.done():
            time.sleep(0.001)
        assert optional("slow_to_import").is_whole
    del sys.modules["slow_to_import"]
