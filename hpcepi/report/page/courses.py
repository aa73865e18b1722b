"""The report's part on who is hit, for as many points and flows as the page has time and room for."""

import time
from dataclasses import dataclass

from hpcepi.report.course_figure import count_cells, course_figure
from hpcepi.report.course_sentence import describe_course
from hpcepi.results.archive import Archive
from hpcepi.results.courses import Course, find_courses, flows_to_follow
from hpcepi.summaries.charts import Spec

_SECONDS_AT_FIRST_POINT = 5.0  # for each stratum
_SECONDS_AT_OTHER_POINTS = 1.0
_SECONDS_IN_ALL = 15.0  # after which no further point is begun
_MOST_CELLS = 60_000  # of all heat maps together, which keeps the page small


@dataclass
class CourseView:
    """report.js reads these fields by name."""

    stratum: str
    sentence: str
    figure: Spec | None


Courses = dict[int, dict[str, list[CourseView]]]  # by point and flow, with one for each stratum


def view_courses(archive: Archive, points: list[int]) -> Courses:
    """The first point always gets its main flow. The others follow in their order."""
    study = archive.study
    if not study.layout.strata:
        return {}
    courses: Courses = {}
    cells = 0
    deadline = time.monotonic() + _SECONDS_IN_ALL
    for point in points:
        seconds = _SECONDS_AT_OTHER_POINTS if courses else _SECONDS_AT_FIRST_POINT
        by_stratum = find_courses(study, point, archive.records[point].fit if study.fit else None, seconds)
        for flow in flows_to_follow(study):
            found = {stratum: by_flow.get(flow) for stratum, by_flow in by_stratum.items()}
            cells += sum(count_cells(course) for course in found.values() if course)
            if courses and cells > _MOST_CELLS:
                return courses
            views = [_view(archive, point, stratum, course) for stratum, course in found.items()]
            courses.setdefault(point, {})[flow] = views
        if time.monotonic() > deadline:
            break
    return courses


def _view(archive: Archive, point: int, stratum: str, course: Course | None) -> CourseView:
    if course is None:
        return CourseView(stratum, f"The course by {stratum} is left out, since its runs fail or take too long.", None)
    start = archive.study.layout.start
    figure = course_figure(course, start, archive.study.points.label(point))
    return CourseView(stratum, describe_course(course, start), figure)
