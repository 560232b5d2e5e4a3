package member

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const transferTimeout = 30 * time.Second

// transfer is the open transfer of a zone that we have granted (8.4).
type transfer struct {
	zone  space.Zone
	taker *link
	began time.Time
	// shown is set once the taker's own State has claimed the zone.
	shown bool
}

// mayGrant follows [8.4a].
func (m *Member) mayGrant() bool { return m.transfer == nil && len(m.arrivals) == 0 }

// grant gives a zone away. The State that lacks it follows at the end of the reconcile [8.4b].
func (m *Member) grant(zone space.Zone, taker *link) {
	contacts := slices.DeleteFunc(m.contacts(), func(c Contact) bool { return c.ID == taker.ID })
	grant := &pb.Grant{Zone: string(zone), Contacts: writeContacts(contacts)}
	for _, c := range grant.Contacts {
		if _, holds := m.holders[peer.ID(c.Peer)]; holds {
			grant.Keepers = append(grant.Keepers, c.Peer)
		}
	}
	m.send(taker, Can, &pb.CanMessage{Body: &pb.CanMessage_Grant{Grant: grant}})
	m.transfer, m.granted[zone] = &transfer{zone: zone, taker: taker, began: m.now()}, m.now()
	m.noteTakersClaim(taker)
	m.cede([]space.Zone{zone}, taker)
	m.config.Log.Info("granted", "zone", zone, "to", taker.ID)
}

// noteTakersClaim counts the zone in the taker's claim until its own State has shown it [8.4c].
func (m *Member) noteTakersClaim(l *link) {
	if t := m.transfer; t != nil && t.taker == l && !t.shown {
		t.shown = slices.ContainsFunc(l.state.Holdings, func(h *pb.Holding) bool { return t.zone.Within(space.Zone(h.Zone)) })
		l.claim = space.Union(l.claim, []space.Zone{t.zone})
	}
}

// watchTransfer closes the transfer when its time has come. At the end of the taker's link, openVacancy does.
func (m *Member) watchTransfer() {
	maps.DeleteFunc(m.granted, func(_ space.Zone, at time.Time) bool { return m.since(at) >= grantTimeout })
	t := m.transfer
	if t == nil {
		return
	}
	zone, state := []space.Zone{t.zone}, t.taker.state
	switch {
	case !t.shown && m.since(t.began) >= grantTimeout:
		m.transfer, t.taker.claim = nil, space.Subtract(t.taker.claim, zone)
		m.acceptClaims()
	case t.shown && state.Detailed && !space.Overlap(convert[space.Zone](state.Arriving), zone),
		m.since(t.began) >= transferTimeout:
		m.transfer = nil
	default:
		m.need(t.taker.Contact, pb.Need_NEED_CONTACTS)
	}
}

// receiveGrant takes a zone if the Grant is in order [8.4d] [8.4e].
func (m *Member) receiveGrant(giver *link, grant *pb.Grant) {
	zone := space.Zone(grant.Zone)
	near := slices.AppendSeq(slices.Clone(m.zones), maps.Keys(m.granted))
	inOrder := m.join.asked == giver || zone.In(giver.Zones) && m.space.Touches(near, zone)
	if !inOrder || len(m.zones) >= maxZones || len(m.arrivals) >= maxZones {
		return
	}
	m.join = join{}
	giver.claim = space.Subtract(giver.claim, []space.Zone{zone})
	a := m.arrive(zone, giver.Contact)
	a.giver, a.contacts = giver, readContacts(grant.Contacts)
	for _, c := range a.contacts {
		if slices.ContainsFunc(grant.Keepers, func(id []byte) bool { return peer.ID(id) == c.ID }) {
			a.sources.add(c)
		}
	}
	m.config.Log.Info("took", "zone", zone, "from", giver.ID)
}

// Leave begins to give all zones away [8.7a].
func (m *Member) Leave() {
	m.leaving = true
	m.reconcile()
}

// Left reports whether a member that is leaving may stop [8.7b].
func (m *Member) Left() bool { return m.leaving && m.mayGrant() && m.join.asked == nil }

// handOver has a leaver grant a zone to its best-ranked neighbour that stays [8.7c].
func (m *Member) handOver() {
	if !m.leaving || !m.mayGrant() {
		return
	}
	for _, zone := range m.zones {
		for _, l := range m.rank(zone, m.owners()) {
			if !l.state.Leaving && m.space.Touches(l.Zones, zone) {
				m.grant(zone, l)
				m.need(l.Contact, pb.Need_NEED_CONTACTS)
				return
			}
		}
	}
}
