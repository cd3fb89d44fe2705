"""Formats that stlx knows by their first bytes, and does not read."""

import re

_AS_CSV = "Export its signals as CSV or Parquet."
_DECODE = "Decode it with its DBC file, and save the signals as MDF or CSV."
_UNPACK = "Unpack it first."

_FORMATS = (
    (rb"(?i)(?://.*\n)*date .*\n(?://.*\n)*base (?:hex|dec)", "a CAN log (.asc)", _DECODE),
    (rb"LOGG.\0\0\0", "a CAN log (.blf)", _DECODE),
    (rb"\(\d+\.\d+\) +\w+ +[0-9A-Fa-f]+#", "a CAN log (candump)", _DECODE),
    (rb"(?i).*,.*\n *\d+ *, *\d+ *A *, *\d+ *D\s|--- file type: CFG", "a COMTRADE record", _AS_CSV),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file, which is HDF5", "Save it with save(..., '-v7')."),
    (rb"\x89HDF\r\n", "an HDF5 file", _AS_CSV),
    (rb"CDF[\1\2\5]", "a netCDF file", _AS_CSV),
    (rb"TDSm.\0\0\0", "a TDMS file", _AS_CSV),
    (rb"\xa3\x95\x80", "an ArduPilot DataFlash log", _AS_CSV),
    (rb"(?s).*H Product:Blackbox flight data", "a Betaflight Blackbox log (.BFL)", _AS_CSV),
    (rb"\s*\$(?:date|version|timescale|comment|scope|var)\s", "a value change dump (VCD)", _AS_CSV),
    (rb"ARROW1\0|FEA1\0", "an Arrow or Feather file", _AS_CSV),
    (rb"\x93NUMPY", "a NumPy array", "Load it with numpy.load, and pass it as `data`."),
    (rb"\x80[\2-\5]", "a pickle, which can run code and so is never opened", _AS_CSV),
    (rb"T\0?i\0?t\0?l\0?e\0?:\0? .*\n\0?D\0?a.*\n\0?P\0?l\0?o", "a SPICE .raw file", _AS_CSV),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.\0\0\0", "a packet capture", _AS_CSV),
    (rb"(?s)RIFF....WAVE", "a WAV file", _AS_CSV),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]", "an archive of files", _UNPACK),
)


def refusal(head: bytes) -> str:
    """What the file is and what to do with it; empty if it is none of these."""
    for mark, description, remedy in _FORMATS:
        if re.match(mark, head):
            return f"{description}. stlx does not read that format. {remedy}"
    return ""
