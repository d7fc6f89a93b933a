"""The ``denoise`` command's flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .console import WRONG_USAGE, stop

EXAMPLES = """\
Examples:

tvdenoise denoise photo.jpg

tvdenoise denoise scans/ -o cleaned/ --strength 1.5

tvdenoise denoise trace.csv --columns volts --plot trace.png

tvdenoise denoise big.zarr -o clean.zarr --memory 1GB
"""


def _flag(panel: str, text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_EVERYDAY, _MODEL, _AXES = "Everyday", "Model", "Axes (the file's own by default)"
_FILES, _SOLVER, _REPORTS = "Tables, batches and outputs", "Solver", "Reports"
_RESTORING, _LARGE = "Restoring", "Large data"
_MODELS = "auto (default) chooses among them: <models>."
_NOISES = (
    "gaussian (default) for the even grain of most sensors; poisson for counts of photons or "
    "events; impulse for salt and pepper. For the size of the noise, see --sigma."
)


def denoise(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT",
            help="Files or folders: PNG, JPEG, WebP, BMP, TIFF, NPY, WAV, FLAC, CSV, TSV, TXT, "
            "DAT, XLSX, Zarr, NIfTI, DICOM, MRC, FITS, HDF5, NetCDF. - reads a table from "
            "standard input.",
        ),
    ],
    output: Annotated[
        str | None,
        _flag(
            _EVERYDAY,
            "A file, whose extension picks the format, or a folder. Without it, scan.tif gives "
            "scan.denoised.tif.",
            "--output",
            "-o",
            metavar="PATH",
        ),
    ] = None,
    strength: Annotated[
        float | None,
        _flag(_EVERYDAY, "Multiplies the automatic weight: 2 smooths more, 0.5 less.", metavar="X"),
    ] = None,
    weight: Annotated[
        str | None,
        _flag(_EVERYDAY, "A fixed weight for total variation, or one a channel.", metavar="W,..."),
    ] = None,
    despike: Annotated[
        bool, _flag(_EVERYDAY, "Replace hot pixels, cosmic rays and spikes first.", "--despike")
    ] = False,
    plot: Annotated[
        Path | None, _flag(_EVERYDAY, "Draw before and after: .png, .pdf or .svg.", metavar="FILE")
    ] = None,
    model: Annotated[str | None, _flag(_MODEL, _MODELS, metavar="NAME")] = None,
    noise: Annotated[str | None, _flag(_MODEL, _NOISES, metavar="NAME")] = None,
    gain: Annotated[
        str | None,
        _flag(_MODEL, "For poisson: the data's units a count, or auto. Default 1.", metavar="G"),
    ] = None,
    offset: Annotated[
        str | None,
        _flag(_MODEL, "For poisson: the value of no counts, or auto. Default 0.", metavar="O"),
    ] = None,
    sigma: Annotated[
        str | None,
        _flag(_MODEL, "The noise's standard deviation, or one a channel.", metavar="S,..."),
    ] = None,
    beta: Annotated[
        float | None, _flag(_MODEL, "In place of --model: an exponent of 1 or more.", metavar="B")
    ] = None,
    alpha: Annotated[
        float | None, _flag(_MODEL, "In place of --weight: a mesh-independent one.", metavar="A")
    ] = None,
    anisotropic: Annotated[
        bool, _flag(_MODEL, "Penalise each axis on its own.", "--anisotropic")
    ] = False,
    bounds: Annotated[
        str | None,
        _flag(_RESTORING, "Stay within these limits. Either may be empty: 0,", metavar="LOW,HIGH"),
    ] = None,
    fill: Annotated[
        bool, _flag(_RESTORING, "Give values to NaN, --missing and --mask samples.", "--fill")
    ] = False,
    mask: Annotated[
        Path | None, _flag(_RESTORING, "Samples are missing where this is not 0.", metavar="FILE")
    ] = None,
    psf: Annotated[
        Path | None, _flag(_RESTORING, "Deblur, given the image of one point.", metavar="FILE")
    ] = None,
    blur: Annotated[
        str | None,
        _flag(_RESTORING, "Deblur a Gaussian of this deviation in samples.", metavar="SIGMA,..."),
    ] = None,
    axes: Annotated[
        str | None,
        _flag(_AXES, "The axes to smooth: letters (TYX) or numbers (0,2,3).", metavar="LIST"),
    ] = None,
    spacing: Annotated[
        str | None, _flag(_AXES, "The sample distance on each smoothed axis.", metavar="D,...")
    ] = None,
    channel_axis: Annotated[
        str | None,
        _flag(_AXES, "The axis of channels: a letter, a number or none.", metavar="AXIS"),
    ] = None,
    coupling: Annotated[
        str | None, _flag(_AXES, "Of channels: separate, joint or color.", metavar="NAME")
    ] = None,
    columns: Annotated[
        list[str] | None,
        _flag(_FILES, "The columns to denoise, by name or position from 1.", metavar="NAME,..."),
    ] = None,
    missing: Annotated[
        list[str] | None,
        _flag(
            _FILES,
            "A value that marks a missing sample, or none. May be repeated.",
            metavar="VALUE",
        ),
    ] = None,
    decimal: Annotated[
        str | None, _flag(_FILES, "The decimal mark, . or , where in doubt.", metavar="MARK")
    ] = None,
    group_by: Annotated[
        list[str] | None,
        _flag(
            _FILES,
            "A signal for each group of rows; or none, each-row.",
            metavar="COLUMN,...",
        ),
    ] = None,
    positions: Annotated[
        str | None,
        _flag(_FILES, "The column of times or places, where they are uneven.", metavar="COLUMN"),
    ] = None,
    stack: Annotated[
        bool, _flag(_FILES, "The inputs are the numbered slices of one volume.", "--stack")
    ] = False,
    skip_existing: Annotated[
        bool, _flag(_FILES, "Resume: pass over inputs whose output exists.", "--skip-existing")
    ] = False,
    overwrite: Annotated[
        bool, _flag(_FILES, "Replace files of the inputs' names in the -o folder.", "--overwrite")
    ] = False,
    dtype: Annotated[
        str,
        _flag(
            _FILES,
            "The output's sample type: same, float32, or auto (default), which is the same unless "
            "rounding would undo the denoising.",
            metavar="TYPE",
        ),
    ] = "auto",
    tol: Annotated[
        float | None,
        _flag(_SOLVER, "Stop once the RMS error is proved this small.", metavar="DISTANCE"),
    ] = None,
    max_iter: Annotated[int | None, _flag(_SOLVER, "The most iterations.", metavar="N")] = None,
    method: Annotated[str | None, _flag(_SOLVER, "<method>", metavar="NAME")] = None,
    formulation: Annotated[str | None, _flag(_SOLVER, "<formulation>", metavar="NAME")] = None,
    step: Annotated[str | None, _flag(_SOLVER, "<step>", metavar="NAME")] = None,
    workers: Annotated[
        int | None, _flag(_SOLVER, "Threads. By default, the usable cores.", metavar="N")
    ] = None,
    memory: Annotated[
        str | None,
        _flag(
            _LARGE,
            "The most memory to use, such as 1GB; on a cluster, for each worker. Data that needs "
            "more is solved in blocks. By default, a share of what is free.",
            metavar="SIZE",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, _flag(_LARGE, "Solve in blocks on this Dask cluster.", metavar="ADDRESS")
    ] = None,
    log: Annotated[
        Path | None, _flag(_REPORTS, "Write the convergence log, as CSV.", metavar="FILE")
    ] = None,
    reference: Annotated[
        Path | None, _flag(_REPORTS, "Give PSNR and SSIM against a clean file.", metavar="CLEAN")
    ] = None,
    json: Annotated[
        bool, _flag(_REPORTS, "Print each result on standard output, as JSON.", "--json")
    ] = False,
    quiet: Annotated[
        bool, _flag(_REPORTS, "Print only warnings and errors.", "--quiet", "-q")
    ] = False,
    verbose: Annotated[
        bool, _flag(_REPORTS, "Add the axes, the solver and its proved bound.", "--verbose", "-v")
    ] = False,
) -> None:
    """Denoise files. Type, layout and metadata are kept; a warning names whatever cannot be."""
    from tvdenoise.files.request import parse_bytes

    from . import batch
    from .flags import Flags, library_options, parse_numbers

    if quiet and verbose:
        stop("--quiet and --verbose contradict each other; give one of them", WRONG_USAGE)
    options = {
        "strength": strength,
        "weight": weight,
        "despike": despike or None,
        "model": model,
        "noise": noise,
        "gain": gain,
        "offset": offset,
        "sigma": sigma,
        "beta": beta,
        "alpha": alpha,
        "isotropic": False if anisotropic else None,
        "spacing": spacing,
        "coupling": coupling,
        "bounds": bounds,
        "fill": fill or None,
        "tol": tol,
        "max_iter": max_iter,
        "method": method,
        "formulation": formulation,
        "step": step,
        "workers": workers,
    }
    try:
        flags = Flags(
            options=library_options(options),
            axes=axes,
            channel_axis=channel_axis,
            columns=tuple(columns or ()),
            missing=tuple(missing or ()),
            decimal=decimal,
            group_by=tuple(group_by or ()),
            positions=positions,
            memory=None if memory is None else parse_bytes(memory),
            scheduler=scheduler,
            stack=stack,
            dtype=dtype,
            overwrite=overwrite,
            psf=psf,
            blur=() if blur is None else parse_numbers("blur", blur),
            mask=mask,
            log=log,
            plot=plot,
            reference=reference,
            json=json,
            quiet=quiet,
            verbose=verbose,
        )
        jobs = batch.plan(inputs, output, flags, skip_existing=skip_existing)
    except (ValueError, TypeError) as error:
        stop(str(error), WRONG_USAGE)
    batch.run(jobs, flags)
