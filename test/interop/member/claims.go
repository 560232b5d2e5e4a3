package member

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

// acceptClaims works out each link's accepted zones. What was accepted earlier stays (8.1).
func (m *Member) acceptClaims() {
	for _, l := range m.links {
		l.Zones = space.Subtract(space.Intersect(l.Zones, l.claim), m.zones)
	}
	covered := m.covered()
	for _, l := range m.links {
		if free := space.Subtract(l.claim, covered); len(free) > 0 {
			l.Zones, covered = space.Union(l.Zones, free), space.Union(covered, free)
		}
	}
}

// claim adds a zone to our own.
func (m *Member) claim(zone space.Zone) {
	m.zones = space.Union(m.zones, []space.Zone{zone})
	m.acceptClaims()
}

// cede takes zones from our own, and accepts a link's claim to them ahead of any other.
func (m *Member) cede(zones []space.Zone, to *link) {
	m.zones, to.Zones = space.Subtract(m.zones, zones), space.Union(to.Zones, zones)
	m.acceptClaims()
}

// covered gives our own zones and all accepted ones.
func (m *Member) covered() []space.Zone {
	zones := slices.Clone(m.zones)
	for _, l := range m.links {
		zones = append(zones, l.Zones...)
	}
	return zones
}

func (m *Member) neighbours() (neighbours []Contact) {
	for _, l := range m.links {
		if m.space.Touches(m.zones, l.Zones...) {
			neighbours = append(neighbours, l.Contact)
		}
	}
	return neighbours
}

// vouches gives the members that the link vouches for (8.1).
func (l *link) vouches() []Contact {
	if len(l.claim) == 0 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(l.contacts), func(c Contact) bool { return len(c.Zones) == 0 })
}

// vouchedZones gives the zones with which the link vouches for a peer.
func (l *link) vouchedZones(id peer.ID) (zones []space.Zone) {
	for _, c := range l.vouches() {
		if c.ID == id {
			zones = append(zones, c.Zones...)
		}
	}
	return zones
}

// vouched gives the other members that any link vouches for, once for each such link.
func (m *Member) vouched() (contacts []Contact) {
	for _, l := range m.links {
		contacts = append(contacts, l.vouches()...)
	}
	return slices.DeleteFunc(contacts, func(c Contact) bool { return c.ID == m.self() })
}

// claimed gives the links with their whole claims.
func (m *Member) claimed() (contacts []Contact) {
	for _, l := range m.links {
		contacts = append(contacts, Contact{l.ID, l.Addresses, l.claim})
	}
	return contacts
}

// around gives the members whose claimed or vouched zones touch these.
func (m *Member) around(zones []space.Zone) []Contact {
	return slices.DeleteFunc(slices.Concat(m.vouched(), m.claimed()), func(c Contact) bool {
		return !m.space.Touches(zones, c.Zones...)
	})
}

// needNeighbours follows [8.1c].
func (m *Member) needNeighbours() {
	for _, c := range m.around(m.zones) {
		m.need(c, pb.Need_NEED_CONTACTS)
	}
}

func zonesOf(contacts []Contact) (zones []space.Zone) {
	for _, c := range contacts {
		zones = append(zones, c.Zones...)
	}
	return zones
}
