"""What the frames taught of the sensor."""

from matplotlib.figure import Figure

from millispeckle.figures import images, style
from millispeckle.figures.subject import Subject

_PLACES = (0.1, 0.5, 0.9)  # of the way to the camera's edge


def sensor(subject: Subject) -> Figure:
    fit = subject.first_fit("exact")
    figure, ((taps, total, spectrum),) = style.canvas(style.PAGE, 2.35, 1, 3)
    response, cycles = fit["sensor_response"], fit["cycles"].values
    taps.axhline(0, color="black", linewidth=0.6, zorder=1)
    for number, (place, shift) in enumerate(zip(_PLACES, style.offsets(len(_PLACES)), strict=True)):
        at = {"cycles": round(place * (len(cycles) - 1))}
        label, error = f"{cycles[at['cycles']]:.1f} cycles/pupil", fit["sensor_response_sigma"][at]
        look = style.series(number)
        style.points(
            taps, fit["tap"].values + shift / 2, response[at].values, error.values, label=label, **look
        )
    taps.set(
        xlabel="Report (sensor frames later)", ylabel="Weight in the true phase", title="Response in time"
    )
    taps.set_xticks(fit["tap"].values)
    gain = response.sum("tap").values
    total.axhline(1, color=style.GREY, linewidth=0.6, linestyle="--")
    total.plot(cycles, gain, color="black")
    total.set(xlabel="Cycles per pupil", ylabel="Sum of the weights", title="Response to a steady ripple")
    total.set_ylim(min(gain.min(), 0), 1.1 * max(gain.max(), 1))
    power = fit["error_spectrum"]
    title = f"Unseen phase, {float(fit['error_rms']):.2g} rad rms"
    drawn = images.show(spectrum, power, images.positive(power), title)
    spectrum.set_ylabel("y (cycles/pupil)")
    images.colour_bar(drawn, [spectrum], "rad² per square cycle")
    style.legend(figure)
    return figure
