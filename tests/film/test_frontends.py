import sys

import numpy as np

DEVICE = "pyscan:sim-crystalscan"


def test_scanimage_takes_the_options_in_any_order_and_together(sane):
    image = sane.scan(
        DEVICE,
        *("--correct-infrared=yes", "--clean-image=yes", "--auto-crop=yes", "--samples", 2),
        *("--multi-exposure=yes", "--lock-exposure=yes", "--auto-levels=yes", "--shadow", 2),
        *("--film-type", "B&W Negative"),
    )
    assert 260 < len(image) < 275 and 415 < image.shape[1] < 428
    assert not np.ptp(image, axis=2).any()


def test_a_frontend_can_invert_with_the_gamma_tables(sane):
    plain = sane.scan(DEVICE, "-y", 8)
    inverted = sane.scan(DEVICE, "-y", 8, "--custom-gamma=yes", "--gamma-table", "[0]65535-[1023]0")
    assert np.abs(plain.astype(int) + inverted - 255).max() <= 1


def test_a_slide_needs_no_opencv(sane):
    program = (
        "import sys; from pysane_backend import devices\n"
        "scanner = devices.open_scanner('sim-crystalscan'); scanner.set('auto-crop', True)\n"
        "print([page.read().shape[2] for page in scanner.pages()], 'cv2' in sys.modules)"
    )
    assert sane.run(sys.executable, "-c", program).stdout == b"[3] False\n"
