"""`denoise_file`, the public function for files."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.files import paths, plan
from tvdenoise.files.job import run
from tvdenoise.files.request import Request, parse_bytes
from tvdenoise.options import Options
from tvdenoise.preprocessing.options import amounts
from tvdenoise.result import Result

AnyPath = str | os.PathLike[str]
Words = str | float | Sequence[str | float] | None


def denoise_file(
    input: AnyPath | Sequence[AnyPath],
    output: AnyPath | None = None,
    *,
    dtype: str = "auto",
    overwrite: bool = False,
    axes: str | int | Sequence[int] | None = None,
    channel_axis: str | int | None = "auto",
    columns: Words = None,
    missing: Words = None,
    decimal: str | None = None,
    group_by: Words = None,
    positions: Any = None,
    stack: bool = False,
    psf: Any = None,
    blur: float | Sequence[float] | None = None,
    mask: Any = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    log: AnyPath | None = None,
    plot: AnyPath | None = None,
    **options: Any,
) -> list[Result]:
    """Denoise a file as the command does, keeping its type, layout and metadata.

    Axes, spacing and missing samples are taken from the file. Data beyond memory is solved in
    blocks. The output is written whole or not at all, and never over the input.

    Parameters
    ----------
    input : path-like, or sequence of them
        A file of any format in ``formats.md``. A folder, or several files, must make up a DICOM
        series or a `stack`.
    output : path-like, optional
        A file, whose extension picks the format, or a folder. By default ``scan.tif`` gives
        ``scan.denoised.tif``.
    dtype : {"auto", "same", "float32"}
        The output's sample type. ``"auto"`` is the input's, unless rounding to that would undo
        the denoising, as it does with few counts.
    overwrite : bool
        Whether outputs that keep their inputs' names may replace files in the folder `output`.
    axes : str, int or sequence of int, optional
        The axes to smooth, by letter (``"TYX"``) or by number. By default, those of space.
    channel_axis : str, int or None
        The axis of channels, by letter or by number. None means no channels.
    columns, group_by : str or sequence, optional
        A table's columns to denoise, and those that part its rows into groups. Each is given by
        its name or by its position from 1.
    missing : float, str or sequence, optional
        Further values that stand for a missing sample. ``"none"`` takes every number as a reading.
    decimal : {".", ","}, optional
        A table's decimal mark, where its numbers leave that open.
    positions : str, int or array_like, optional
        The uneven times or places of a signal's samples, or the table's column that holds them.
    stack : bool
        Whether the inputs are the slices of one volume, in natural order. Each gets its own output.
    psf : path-like or array_like, optional
        The kernel to deblur with, or a file that holds it.
    blur : float or sequence of float, optional
        In place of `psf`, a Gaussian's standard deviation in samples, or one a smoothed axis.
    mask : path-like or array_like, optional
        Samples are missing where this is not 0. With ``fill=True`` they get new values.
    memory : int or str, optional
        The most memory to use, in bytes or as ``"1GB"``. By default, a share of what is free.
    scheduler : str, optional
        The address of a Dask cluster on which to solve in blocks.
    log, plot : path-like, optional
        Where to write the convergence log, and a figure of before and after.
    **options
        Any other option of `solve`. A list for `weight` or `sigma` has one value a channel.

    Returns
    -------
    list of Result
        One for each array of the file; most files have one. After a solve in blocks the answer is
        only in the output, and ``data`` is a placeholder of NaN.

    Raises
    ------
    ValueError
        If the options do not fit each other or the file, or the file is damaged.
    OSError
        If the input cannot be opened or the output written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as name:
    ...     folder = pathlib.Path(name)
    ...     np.save(folder / "step.npy", np.array([0, 0, 200, 200], np.uint8))
    ...     (result,) = denoise_file(folder / "step.npy", weight=20)
    ...     np.load(folder / "step.denoised.npy")
    array([ 10,  10, 190, 190], dtype=uint8)
    """
    is_column = isinstance(positions, str | int)
    options["positions"] = None if is_column else positions
    is_file = isinstance(psf, str | os.PathLike)
    options |= {"psf": None if is_file else psf, "fill": options.get("fill") or None}
    if mask is not None:
        mask = Path(mask) if isinstance(mask, str | os.PathLike) else np.asarray(mask)
    options = {name: value for name, value in options.items() if value is not None}
    if unknown := options.keys() - (Options.__dataclass_fields__.keys() - {"description"}):
        raise TypeError(f"denoise_file has no option {min(unknown)!r}; see its help.")
    Options(**options)
    request = Request(
        options,
        axes=None if axes is None else ",".join(_strings(axes)),
        channel_axis=None if channel_axis == "auto" else str(channel_axis),
        columns=_strings(columns),
        missing=_strings(missing),
        decimal=decimal,
        group_by=_strings(group_by),
        positions=str(positions) if is_column else None,
        memory=parse_bytes(memory) if isinstance(memory, str) else memory,
        scheduler=scheduler,
        stack=stack,
        dtype=dtype,
        overwrite=overwrite,
        psf=Path(psf) if is_file else None,
        blur=() if blur is None else tuple(amounts("blur", blur).ravel()),
        mask=mask,
        log=None if log is None else Path(log),
        plot=None if plot is None else Path(plot),
    )
    given = [Path(input)] if isinstance(input, str | os.PathLike) else list(map(Path, input))
    jobs = _plan(given, None if output is None else os.fspath(output), request)
    return [result for job in jobs for result in run(job, request).results]


def _plan(given: list[Path], output: str | None, request: Request) -> list[paths.Job]:
    if not given:
        raise ValueError("input is empty; name a file.")
    many = len(given) > 1 or paths.is_folder(given[0])
    sources = dict.fromkeys(file for path in given for file in plan.files_in(path, request))
    jobs = [paths.Job(source, paths.target_for(source, output, many)) for source in sources]
    paths.check_clashes(jobs, request)
    jobs = plan.gather(jobs, request)
    if many and not request.stack and not any(job.run for job in jobs):
        what = "input has several files" if given[1:] else f"{given[0]} is a folder"
        raise ValueError(f"{what}; call denoise_file for each file, or give stack=True.")
    if jobs[1:] and (request.log or request.plot):
        raise ValueError(f"log and plot are for one volume at a time, and there are {len(jobs)}.")
    if not request.overwrite:
        paths.check_vacant(jobs, output)
    return jobs


def _strings(value: Words) -> tuple[str, ...]:
    if value is None:
        return ()
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    return tuple(map(str, [value] if is_single else value))  # type: ignore[arg-type]
