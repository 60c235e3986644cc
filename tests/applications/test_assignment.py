"""OR-Library files and the CSV form."""

from itertools import product

import pytest

from agent_runtime.applications import read_application
from agent_runtime.model.errors import InputError, InputWarning
from tests.applications.helpers import EXAMPLES, rows_of, same_model, solution
from tests.truth import optimum

ONE = "2 3\n1 5 4\n6 2 9\n3 3 3\n2 2 2\n4 4\n"
OTHER = "1 1\n7\n1\n1\n"
TASKS = "Task,Robot,Cost,Load,Capacity\na,r,1,3,4\na,s,6,2,4\nb,r,5,3,\nb,s,2,2,\nc,r,4,3,4\nc,s,9,2,4\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, name="instance", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_application(tmp_path / name, **options)

    return read_text


def test_an_instance_against_every_assignment(read):
    costs = [
        sum(((1, 5, 4), (6, 2, 9))[robot][task] for task, robot in enumerate(choice))
        for choice in product((0, 1), repeat=3)
        if 3 * choice.count(0) <= 4 and 2 * choice.count(1) <= 4
    ]
    assert optimum(read(ONE)) == min(costs)
    assert optimum(read(ONE, maximize=True)) == max(costs)


@pytest.mark.parametrize("gap", [" ", "\n", "\t"])
def test_line_breaks_mean_nothing(read, gap):
    assert same_model(read(gap.join(ONE.split())), read(ONE))


def test_several_instances(read):
    text = f"2\n{ONE}{OTHER}"
    with pytest.warns(InputWarning, match="holds 2 instances; maximising the first"):
        assert read(text).maximize
    assert optimum(read(text, instance=2)) == 7
    with pytest.raises(InputError, match="no instance 3; the file holds 2"):
        read(text, instance=3)


@pytest.mark.parametrize("text", [ONE, f"2\n{ONE}{OTHER}"])
def test_a_file_cut_off_anywhere_is_refused(read, text):
    for length in range(3, len(text.strip())):
        with pytest.raises(InputError, match="cut off"):
            read(text[:length], instance=1)


def test_other_faults_of_or_library_files(read):
    with pytest.raises(InputError, match="line 5: 'nan' is not a number"):
        read(ONE.replace("2 2 2", "2 nan 2"))
    with pytest.raises(InputError, match="1 numbers are left over"):
        read(ONE + "4")
    with pytest.raises(InputError, match="did you mean 'instance'"):
        read(ONE, instanse=1)


def test_a_file_of_no_application(read):
    assert read("Minimize\n x + y\nEnd\n") is None
    assert read('{"format": 1}') is None
    with pytest.raises(InputError, match="no header row that is known"):
        read("a,b\n1,2\n", "other.csv")


def test_published_optima(public_data):
    folder = public_data / "assignment"
    found = [optimum(read_application(folder / "gap1.txt", instance=i)) for i in range(1, 6)]
    assert found == pytest.approx([336, 327, 339, 341, 326])
    assert read_application(folder / "d801600").A.shape == (1680, 128_000)


def test_the_table_is_the_same_model(read):
    assert same_model(read(TASKS, "tasks.csv"), read(ONE))
    assert same_model(read(TASKS.replace("c,s", "C,S"), "tasks.csv"), read(ONE))
    assert read(TASKS.replace("Cost", "PROFIT").replace(",", ";"), "tasks.csv").maximize


def test_the_example_keeps_to_its_pairs_and_capacities():
    problem = read_application(EXAMPLES / "tasks.csv")
    x = solution(problem)
    rows = rows_of(problem, x, "assignment.csv")
    given = set((EXAMPLES / "tasks.csv").read_text().splitlines())
    assert len({row["task"] for row in rows}) == len(rows) == 24
    assert all(",".join(row.values()) in given for row in rows)
    for robot, capacity in (
        line.split(",") for line in (EXAMPLES / "capacities.csv").read_text().splitlines()[1:]
    ):
        assert sum(float(row["load"]) for row in rows if row["robot"] == robot) <= float(capacity)
    assert problem.application.summary(x)["cost"] == problem.objective(x)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b,s", "b,r", "line 5.*'b' with 'r' comes twice"),
        ("c,s,9,2,4", "c,s,9,2,5", "line 7.*'s' has another capacity above"),
        ("c,s,9,2,4", "c,t,9,2,", "no capacity for 't'"),
        ("b,r,5,3,\nb,s,2,2,", "b,r,5,30,", "no robot has the capacity for 'b'"),
        ("Load,Capacity", "Load (min),Capacity (h)", "give both in one unit"),
        ("Capacity", "Notes", "option 'capacities'"),
    ],
)
def test_faults_of_the_table(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TASKS.replace(old, new), "tasks.csv")


def test_a_full_row_that_is_left_out_as_a_total_is_named(tmp_path):
    (tmp_path / "tasks.csv").write_text("Task,Robot,Cost,Load,Capacity\nx,1,2,3,9\nsum,1,2,3,9\n")
    with pytest.warns(UserWarning, match="line 3: leaving out 'sum' as a total"):
        read_application(tmp_path / "tasks.csv")
