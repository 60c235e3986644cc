"""Paths are checked from the CSV alone, and small optima against a search over all robots' joint moves."""

import heapq
from collections import defaultdict
from itertools import combinations, pairwise, product

import pytest

from agent_runtime.applications import generate, read_application
from agent_runtime.applications.robots.generate import RobotsOptions, random_trips
from agent_runtime.model.errors import InputError
from tests.applications.helpers import rows_of, solution
from tests.truth import optimum

PASSING_PLACE = "map\n.....\n##.##\nrobots\neast 0 0 4 0\nwest 4 0 0 0\n"


def collide(before, after):
    swap = any(
        a0 == b1 and b0 == a1 for (a0, a1), (b0, b1) in combinations(zip(before, after, strict=True), 2)
    )
    return swap or len(set(after)) < len(after)


def around(free, cell):
    x, y = cell
    near = [(x, y), (x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
    return [(x, y) for x, y in near if 0 <= y < len(free) and 0 <= x < len(free[0]) and free[y][x]]


def trips(**options):
    floor, robots = random_trips(RobotsOptions(**options))
    return floor.free, [floor.place(r.start) for r in robots], [floor.place(r.goal) for r in robots]


def test_a_hundred_robots_never_meet_or_swap():
    options = {"robots": 100, "width": 26, "height": 26, "trip": 7, "detour": 1}
    free, starts, goals = trips(**options)
    problem = generate("robots", **options)
    x = solution(problem, 0.05)
    paths = defaultdict(list)
    for row in rows_of(problem, x, "paths.csv"):
        assert int(row["step"]) == len(paths[row["robot"]])
        paths[row["robot"]].append((int(row["x"]), int(row["y"])))
    steps = max(map(len, paths.values()))
    places = [[path[min(step, len(path) - 1)] for path in paths.values()] for step in range(steps + 1)]
    assert len(paths) == 100 and places[0] == starts and places[-1] == goals
    for before, after in pairwise(places):
        assert all(there in around(free, here) for here, there in zip(before, after, strict=True))
        assert not collide(before, after)
    summary = problem.application.summary(x)
    assert summary["total_steps"] == sum(len(path) - 1 for path in paths.values())
    assert summary["total_steps"] > summary["total_steps_alone"]


def joint_optimum(free, starts, goals, deadlines):
    queue, seen = [(0, 0, tuple(starts))], set()
    while queue:
        cost, step, places = heapq.heappop(queue)
        if places == tuple(goals):
            return cost
        late = any(step >= due and at != goal for at, goal, due in zip(places, goals, deadlines, strict=True))
        if not late and (step, places) not in seen:
            seen.add((step, places))
            for after in product(*(around(free, place) for place in places)):
                if not collide(places, after):
                    busy = sum(not a == b == goal for a, b, goal in zip(places, after, goals, strict=True))
                    heapq.heappush(queue, (cost + busy, step + 1, after))
    return None


@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_against_a_joint_search(seed):
    options = {"robots": 3, "width": 4, "height": 3, "obstacles": 0.05, "detour": 2, "seed": seed}
    free, starts, goals = trips(**options)
    deadlines = [joint_optimum(free, [a], [b], [99]) + 2 for a, b in zip(starts, goals, strict=True)]
    assert optimum(generate("robots", **options)) == pytest.approx(
        joint_optimum(free, starts, goals, deadlines)
    )


def test_one_robot_steps_aside_for_the_other(tmp_path):
    (tmp_path / "floor").write_text(PASSING_PLACE)
    assert optimum(read_application(tmp_path / "floor")) == 11
    assert optimum(read_application(tmp_path / "floor", detour=1)) is None


def test_a_robot_that_is_home_already(tmp_path):
    (tmp_path / "floor").write_text("type octile\nheight 1\nwidth 2\nmap\n.@\nRobots:\nat home, 0, 0, 0, 0\n")
    problem = read_application(tmp_path / "floor", detour=0)
    assert rows_of(problem, solution(problem), "paths.csv") == [
        {"robot": "at home", "step": "0", "x": "0", "y": "0"}
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("##.##", "##.#", "line 3: this row has 4 cells"),
        ("##.##", "##?##", r"line 3: '\?' is not a cell"),
        ("4 0 0 0", "4 0 0 1", r"line 6: \(0, 1\) is an obstacle"),
        ("4 0 0 0", "5 0 0 0", "outside the 5 × 2 map"),
        ("4 0 0 0", "4 0 4 0", "'west' has the same goal as 'east'"),
        ("4 0 0 0", "4 0 0", "line 6: write a robot as"),
        (".....", "..#..", "cut robot 'east' off"),
        ("robots", "", "write 'robots'"),
    ],
)
def test_faults_of_a_map(tmp_path, old, new, message):
    (tmp_path / "floor").write_text(PASSING_PLACE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_application(tmp_path / "floor")
