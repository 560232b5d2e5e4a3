package member

import (
	"slices"

	"libp2p-cup/interop/space"
)

// nextHop makes the plain choice among the links that are not left out, and gives nil if there is no route [4.4a].
func (m *Member) nextHop(point space.Zone, without ...*link) *link {
	usable := slices.DeleteFunc(m.owners(), func(l *link) bool { return slices.Contains(without, l) })
	members := describe(usable)
	for i, l := range usable {
		for _, c := range l.vouches() {
			if c.ID != m.self() && m.linked(c.ID) == nil {
				members[i].Contacts = append(members[i].Contacts, space.Member{Peer: c.ID.String(), Zones: c.Zones})
			}
		}
	}
	name, _ := m.space.NextHop(m.zones, members, point)
	return named(usable, name)
}

// nearest gives the link whose accepted zones are nearest to a point, or nil if none has any.
func (m *Member) nearest(links []*link, point space.Zone) *link {
	name, _ := m.space.NextHop(nil, describe(links), point)
	return named(links, name)
}

func (m *Member) nearer(l *link, point space.Zone) bool {
	return m.space.LeastDistance(l.Zones, point) < m.space.LeastDistance(m.zones, point)
}

// rank orders links as the heirs of a zone (8.5).
func (m *Member) rank(zone space.Zone, links []*link) (ranked []*link) {
	for _, member := range m.space.RankHeirs(zone, describe(links)) {
		ranked = append(ranked, named(links, member.Peer))
	}
	return ranked
}

// owners gives the links with accepted zones.
func (m *Member) owners() []*link {
	return slices.DeleteFunc(slices.Clone(m.links), func(l *link) bool { return len(l.Zones) == 0 })
}

func describe(links []*link) (members []space.Member) {
	for _, l := range links {
		members = append(members, space.Member{Peer: l.name, Zones: l.Zones})
	}
	return members
}

func named(links []*link, name string) *link {
	if i := slices.IndexFunc(links, func(l *link) bool { return l.name == name }); i >= 0 {
		return links[i]
	}
	return nil
}
