package member

import (
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
)

const (
	failedFor       = 15 * time.Second
	firstGreetAgain = 200 * time.Millisecond
	lastGreetAgain  = 8 * time.Second
)

// need is a peer with which a rule calls for a link, and what we want to hear from it (3.4).
type need struct {
	Contact
	level pb.Need
}

// greeting is what we remember of a peer beyond its link (3.6).
type greeting struct {
	failed time.Time
	backoff
}

// backoff spaces tries by a wait that doubles, and is shortened at random (section 11).
type backoff struct {
	next time.Time
	wait time.Duration
}

func (b *backoff) delay(now time.Time, first, last time.Duration) {
	b.wait = min(max(2*b.wait, first), last)
	b.next = now.Add(b.wait - rand.N(b.wait/4))
}

func (m *Member) greeting(id peer.ID) *greeting {
	if m.greetings[id] == nil {
		m.greetings[id] = &greeting{}
	}
	return m.greetings[id]
}

func (m *Member) failed(id peer.ID) bool {
	g := m.greetings[id]
	return g != nil && m.since(g.failed) < failedFor
}

// need holds until the next reconcile.
func (m *Member) need(c Contact, level pb.Need) {
	earlier := m.needs[c.ID]
	if len(c.Addresses) == 0 {
		c.Addresses = earlier.Addresses
	}
	if c.ID != m.self() {
		m.needs[c.ID] = need{c, max(level, earlier.level)}
	}
}

// consult needs the peers' contacts, and reports whether each has sent a detailed State or has failed (8.8).
func (m *Member) consult(peers contactSet) bool {
	consulted := true
	for id, c := range peers {
		m.need(c, pb.Need_NEED_CONTACTS)
		state := m.stateOf(id)
		consulted = consulted && (id == m.self() || state.GetDetailed() || state.GetClient() || m.failed(id))
	}
	return consulted
}

func (m *Member) stateOf(id peer.ID) *pb.State {
	if l := m.link(id); l != nil {
		return l.state
	}
	return nil
}

// greet begins a link with each peer that is needed, failed or not [3.6b], and with no other [3.8a].
func (m *Member) greet() {
	for id, n := range m.needs {
		if m.link(id) != nil || len(m.links) >= maxLinks {
			continue
		}
		if g := m.greeting(id); !m.now().Before(g.next) {
			g.delay(m.now(), firstGreetAgain, lastGreetAgain)
			m.addLink(n.Contact).greeted = true
		}
	}
	for id, g := range m.greetings {
		if _, needed := m.needs[id]; !m.failed(id) && m.now().After(g.next) && (!needed || m.linked(id) != nil) {
			delete(m.greetings, id)
		}
	}
}
