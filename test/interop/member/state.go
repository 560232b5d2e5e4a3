package member

import (
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

func (m *Member) receiveState(l *link, state *pb.State) {
	mismatch := state.Network != m.config.Network || state.Dimensions != uint32(m.space)
	switch {
	case mismatch && l.sent == nil:
		l.declined, l.began = true, m.now()
		m.decline(l, pb.DeclineReason_DECLINE_REASON_MISMATCH) // [3.3a]
	case mismatch, l.state != nil && l.state.Client != state.Client:
		m.endLink(l, l.state == nil) // [3.3b] [3.3d]
	case state.Client:
		l.state = state
	default:
		l.state, l.Addresses, l.contacts, l.claim = state, state.Addresses, readContacts(state.Contacts), nil
		for _, holding := range state.Holdings {
			l.claim = append(l.claim, space.Zone(holding.Zone)) // [8.1a]
		}
		l.claim = space.Normalise(l.claim)
		m.noteTakersClaim(l)
	}
	if g := m.greetings[l.ID]; g != nil && l.state != nil {
		g.failed = time.Time{}
	}
}

// sendStates greets, answers greetings [3.2a], and tells each link of what has changed [3.4a]. Every State is detailed,
// which serves any need [3.4b] [3.4c].
func (m *Member) sendStates() {
	var holdings []*pb.Holding
	for _, zone := range m.zones {
		holding := &pb.Holding{Zone: string(zone)}
		for _, heir := range m.heirs[zone] {
			holding.Heirs = append(holding.Heirs, []byte(heir.ID))
		}
		holdings = append(holdings, holding)
	}
	arriving, contacts := m.arriving(), writeContacts(m.contacts())
	if len(arriving) > maxZones {
		arriving = m.zones
	}
	for _, l := range m.links {
		state := &pb.State{
			Network:    m.config.Network,
			Dimensions: uint32(m.space),
			Leaving:    m.leaving,
			Addresses:  m.config.Self.Addresses,
			Holdings:   holdings,
			Need:       m.needs[l.ID].level,
			Detailed:   true,
			Arriving:   convert[string](arriving),
			Contacts:   contacts,
		}
		if (l.greeted || l.state != nil) && !proto.Equal(state, l.sent) {
			l.sent = state
			m.send(l, Can, &pb.CanMessage{Body: &pb.CanMessage_State{State: state}})
		}
	}
}

// contacts gives those that we vouch for [8.1b] [8.4c], and then the other copy holders [8.5b].
func (m *Member) contacts() []Contact {
	contacts := m.neighbours()
	if t := m.transfer; t != nil && !m.space.Touches(m.zones, t.taker.Zones...) {
		contacts = append(contacts, t.taker.Contact)
	}
	for _, h := range m.copyHolders() {
		if !slices.ContainsFunc(contacts, func(c Contact) bool { return c.ID == h.ID }) {
			contacts = append(contacts, Contact{ID: h.ID, Addresses: h.Addresses})
		}
	}
	return contacts
}
