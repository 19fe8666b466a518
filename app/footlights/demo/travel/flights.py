"""A made-up timetable."""

from typing import Any

TIMETABLE = {
    "London": [("FL101", "08:15", 129), ("FL103", "17:40", 94)],
    "Paris": [("FL201", "07:30", 112), ("FL205", "19:05", 88)],
    "Rome": [("FL301", "09:50", 141), ("FL307", "15:20", 118)],
    "Tokyo": [("FL801", "11:10", 742), ("FL803", "22:35", 655)],
}
FLIGHTS = {
    number: {"number": number, "destination": city, "departs": time, "euros": euros}
    for city, flights in TIMETABLE.items()
    for number, time, euros in flights
}


def search_flights(destination: str) -> dict[str, Any]:
    """Find tomorrow's flights to a city.

    Args:
        destination: The city's name in English, such as "London".
    """
    city = destination.strip().title()
    if city not in TIMETABLE:
        return {"destination": city, "flights": [], "cities_served": list(TIMETABLE)}
    flights = [{"number": number, "departs": time, "euros": euros} for number, time, euros in TIMETABLE[city]]
    return {"destination": city, "flights": flights}


def book_flight(number: str) -> dict[str, Any]:
    """Book a seat on one of tomorrow's flights. The booking is made up too.

    Args:
        number: The flight's number, such as "FL103".
    """
    flight = FLIGHTS.get(number.strip().upper())
    return {"booked": flight} if flight else {"status": "error", "error_message": f"No flight {number}."}
