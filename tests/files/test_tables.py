import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from urllc_env.files import load_channels, load_qos, read_text
from urllc_env.files.text.numbers import parse_number

# test_guesses.py holds what is said of an unstated variable or axis order.
pytestmark = pytest.mark.filterwarnings("error", "ignore:.*guessed (samples|that the channels)")

CLEAN = np.array([[[1.5 + 2j, -3 - 0.25j], [0.001 - 0.002j, 4 + 5j]]])
PLAIN = "1.5+2i,-3-0.25i\n1e-3-2e-3i,4+5i\n"
finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def saved(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(
    finite,
    finite,
    st.sampled_from(["{}{}{}i", "{} {} {}j", "({}{}{}j)", "{}{}{}*I", " {} {} j{} "]),
    st.sampled_from(["{!r}", "{:.17E}"]),
    st.sampled_from(".,"),
)
def test_complex_numbers_read_back(real, imag, form, digits, mark):
    text = form.format(digits.format(real), "-" if imag < 0 else "+", digits.format(abs(imag)))
    assert parse_number(text.replace(".", mark)) == complex(real, imag)


@pytest.mark.parametrize("text", ["", "i", "1+2", "1 2", "1_0", "1i+2i", "(1,2)", "1e", "1,2.5"])
def test_malformed_numbers(text):
    assert parse_number(text) is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(saved, encoding, newline):
    path = saved(PLAIN.replace("\n", newline), encoding)
    assert read_text(path) == PLAIN
    assert_array_equal(load_channels(path), CLEAN)


def test_a_legacy_code_page_is_announced(saved):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read_text(saved("Kanäle", "cp1252")) == "Kanäle"


@pytest.mark.parametrize(
    "text",
    [
        "Run 3\n\nant1,ant2\n" + PLAIN + ",\n",
        "# measured\n" + PLAIN.replace("\n", ",\n\n"),
        "sep=;\n1,5+2i;-3-0,25i\n0,001-0,002i;4+5i",
        '"1,5+2i","-3-0,25i"\n"0,001-0,002i","4+5i"',
        "  1.5 + 2i  -3 - 0.25i\n  0.001 - 0.002i   4 + 5i",
        " (1.5+2j)\t(-3+-0.25j)\n (0.001-0.002j)\t(4+5j)",
        ",0,1\n0,(1.5+2j),(-3-0.25j)\n1,(0.001-0.002j),(4+5j)",
        "0,1\n(1.5+2j),(-3-0.25j)\n(0.001-0.002j),(4+5j)",
        "h10,h9,User ID,notes\n4+5i,1e-3-2e-3i,UE2,far\n-3-0.25i,1.5+2i,UE1,",
        "user1,user2\n1.5+2i,1e-3-2e-3i\n-3-0.25i,4+5i",
        "re,im,re,im\n1.5,2,-3,-0.25\n0.001,-0.002,4,5",
        "# I1 Q1 I2 Q2\n1.5 2 -3 -0.25\n0.001 -0.002 4 5",
        "Im(h1),Im(h2),Re(h1),Re(h2)\n2,-0.25,1.5,-3\n-0.002,5,0.001,4",
        "antenna,user,real,imag\n1,1,1.5,2\n1,2,0.001,-0.002\n2,2,4,5\n2,1,-3,-0.25",
    ],
)
def test_forms_of_one_matrix(saved, text):
    assert_array_equal(load_channels(saved(text)), CLEAN)


@pytest.mark.parametrize(
    ("text", "axes"),
    [
        ("1.5,2,-3,-0.25\n0.001,-0.002,4,5", "user,antenna,complex"),
        ("re1,im1,re2,im2\n1.5,2,-3,-0.25\n0.001,-0.002,4,5", "user,antenna,complex"),
        ("user,x1,y1,x2,y2\n0,1.5,2,-3,-0.25\n1,0.001,-0.002,4,5", "user,antenna,complex"),
        ("1.5,-3,2,-0.25\n0.001,4,-0.002,5", "user,complex,antenna"),
        ("1.5,-3\n0.001,4\n\n2,-0.25\n-0.002,5", "complex,user,antenna"),
        ("1.5,2,0.001,-0.002\n-3,-0.25,4,5", "antenna,user,complex"),
    ],
)
def test_declared_parts(saved, text, axes):
    assert_array_equal(load_channels(saved(text), axes=axes), CLEAN)


def test_a_sample_column(saved, clean):
    rows = [f"{s}," + ",".join(map(str, h)) for s, sample in enumerate(clean) for h in sample]
    assert_array_equal(load_channels(saved("\n".join(["sample,a,b,c,d", *rows]))), clean)


@pytest.mark.parametrize(
    ("text", "warning"), [("1.5,2\n3,4", "purely real"), ("30,1+2i\n45,3+4i", "column 1 is real")]
)
def test_real_columns_draw_a_warning(saved, text, warning):
    with pytest.warns(UserWarning, match=warning):
        assert load_channels(saved(text)).shape == (1, 2, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1+2x,3+4x\n" + PLAIN, "line 1, column 1"),
        ("#N/A,#N/A\n" + PLAIN, "line 1, column 1"),
        ("1+2i\n" + PLAIN, "line 1 has 1 values"),
        ("1+2i;3+4i\n" + PLAIN, "line 1 has 1 values"),
        (PLAIN + ",1+2i", "line 3, column 1: an empty cell"),
        (PLAIN + "1+2i,NaN", "user 2, antenna 1"),
        ("1 -2j\n3 +4j", "may belong to the number before"),
        ("1,2;\n3,4;", "one number or two"),
        ("1.200;2,5\n3;4", "decimal point"),
        ("1,2\n0.5,0.25", "column numbers"),
        ("1,1+2i\n2,3+4i", "row numbers"),
        ("distance,h1\n" + PLAIN, "different things"),
        ("h1,phase1\n1.5,2", "not in a pair"),
        ("h1,h2,h3\n1+2i,3+4i,\n5i,6i,", "'h3' is empty"),
        ("re1,im1,re2\n1.5,2,3", "'re2' is not in a pair"),
        ("h_1_1,h_2_2\n" + PLAIN, "two indices"),
        ("user,h1\n0,1+2i\n0,3+4i", "line 3 repeats"),
        ("user,h1\n0,1+2i\nTotal,1+2i", "'Total'"),
        ("user,antenna,h\n0,0,1i\n1,1,2i", "rows are missing"),
        ("h1,h2\n", "no numbers"),
    ],
)
def test_unclear_tables_are_refused(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        load_channels(saved(text))


def test_axes_cannot_contradict_the_header(saved):
    with pytest.raises(ValueError, match="header gives the axes"):
        load_channels(saved("ant1,ant2\n" + PLAIN), axes="antenna,user")


@pytest.mark.parametrize(
    "text",
    [
        "bits,error_prob\n256,1e-6\n64,0.00001",
        "Table 1\n\nError prob;User;Bits\n0,00001;1;64\n1,00E-06;0;256\n;;",
        ",bits,error_prob,notes\n0,256.0,1e-06,robot arm\n1,64.0,1e-05,",
        "# bits error_prob\n256 1e-6\n64 1e-5",
    ],
)
def test_qos(saved, text):
    assert load_qos(saved(text, "utf-16")) == {"bits": (256, 64), "error_prob": (1e-6, 1e-5)}


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(
    "text",
    [
        "user,bits,error_prob\n0,256,\n1,64,",
        "user,error_prob,bits\n0,,256\n1,,64",
        "error_prob,bits\n,256\n,64",
        "bits,error_prob\n256,\n64,",
        "Plan\nbits,blocklength,error_prob,notes,\n256,,,arm,\n64,,,,",
        "# bits,error_prob\n256,\n64,",
    ],
)
def test_an_empty_qos_column_is_left_out_aloud(saved, text, delimiter):
    with pytest.warns(UserWarning, match="is empty") as said:
        assert load_qos(saved(text.replace(",", delimiter))) == {"bits": (256, 64)}
    assert "'error_prob'" in str(said[-1].message)


def test_qos_of_whole_numbers_is_not_taken_for_decimal_commas(saved):
    table = load_qos(saved("Table 1\nbits,blocklength\n256,128"))
    assert table == {"bits": (256,), "blocklength": (128,)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bits,blocklenght\n256,128", "Did you mean 'blocklength'"),
        ("256,128", "header"),
        ("bits,bits\n256,128", "twice"),
        ("user\n0", "needs one of"),
        ("user,bits\n2,256\n3,64", "0 to 1 or 1 to 2"),
        ("user,bits\n0,256\n2,64", "0 to 1 or 1 to 2"),
        ("user;bits\n0;1.024", "thousands"),
        ("bits\nnan", "finite"),
        ("bits,error_prob\n256,1e-6\n64,\n32,1e-6", "line 3, column 2: an empty cell"),
        ("bits,error_prob\n256,\n64,\n32,1e-6", "line 2, column 2: an empty cell"),
        ("user,bits,error_prob\n0,256\n1,64", "names 3 columns, but the rows have 2"),
        ("user,bits\n0,\n1,", "not empty"),
    ],
)
def test_bad_qos(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        load_qos(saved(text))


def test_users_may_be_numbered_from_1(saved):
    with pytest.warns(UserWarning, match="numbered from 1"):
        assert load_qos(saved("user,bits\n2,64\n1,256")) == {"bits": (256, 64)}
