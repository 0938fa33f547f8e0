"""The JSON bodies of the delivery and subscriber routes."""

from typing import NotRequired, TypedDict


class DeliveryBody(TypedDict):
    """One message to one address. The optional fields are for operators, and never a subscriber's."""

    id: int
    alarms: list[int]
    purpose: str
    channel: str
    contact: str | None
    state: str
    tries: int
    created: str
    changed: str
    next_try: str | None
    address: NotRequired[str]
    detail: NotRequired[str]
    provider_id: NotRequired[str | None]


class DeliveryPage(TypedDict):
    """A page of deliveries, newest first, and the contacts who have opted out of SMS."""

    deliveries: list[DeliveryBody]
    opted_out_contacts: list[str]
    next: str | None


class SubscriberCount(TypedDict):
    """The number of confirmed subscribers on each channel. `push` is there if the site has it."""

    email: int
    sms: int
    push: NotRequired[int]


class StationSubscriberCount(SubscriberCount):
    """The number of confirmed subscribers to one station."""

    station: str


class SubscriberCounts(TypedDict):
    """The subscribers of the site, and of each public station."""

    total: SubscriberCount
    stations: list[StationSubscriberCount]


class SubscriberRemoval(TypedDict):
    """Whether the address was subscribed."""

    removed: bool


class ShiftBody(TypedDict):
    """A period with one person on call. With a `problem`, alarms go on at once to those in `covered_by`."""

    contact: str | None
    name: str
    start: str
    until: str | None
    in_place_of: str | None
    problem: str | None
    covered_by: list[str]


class SwapBody(TypedDict):
    """A period in which a contact is on call, whatever the rota says."""

    id: int
    contact: str
    name: str
    start: str
    end: str
    author: str


class NotifiedBody(TypedDict):
    """A contact, and the channels by which they are notified."""

    contact: str
    name: str
    channels: list[str]


class OnCallBody(TypedDict):
    """`order` is the steps of an alarm raised now, except under the limits in `own_lists`.

    With no rota, `now` is null.
    """

    now: ShiftBody | None
    next: ShiftBody | None
    shifts: list[ShiftBody]
    swaps: list[SwapBody]
    order: list[list[NotifiedBody]]
    own_lists: list[str]
