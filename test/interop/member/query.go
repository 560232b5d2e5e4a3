package member

import (
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
)

const (
	maxKey     = 1024
	emptyMs    = 30_000
	maxTopics  = 100_000
	maxWaiting = 10_000
)

// topic is a key for which a query waits, or in which a link is interested. We never answer from a cache, which 6.7
// leaves to us: each query is answered from the directory, or by an answer from upstream.
type topic struct {
	key        []byte
	point      space.Zone
	waiting    []waiter
	interested map[*link]bool

	// The source is our directory, an upstream or nothing. pending is set while the upstream owes us an answer.
	authority         bool
	upstream          *link
	pending, supplied bool
	askAt             time.Time

	// entries is what the interested links have been told.
	entries  map[peer.ID]*record.Entry
	distance uint32
	partial  bool
}

type waiter struct {
	*pb.Query
	from  *link
	since time.Time
}

func (t *topic) drop(l *link) {
	delete(t.interested, l)
	t.waiting = slices.DeleteFunc(t.waiting, func(w waiter) bool { return w.from == l })
}

// forgetAsker clears all of a link's interest and queries.
func (m *Member) forgetAsker(l *link) {
	for _, t := range m.topics {
		t.drop(l)
	}
}

func (m *Member) receiveQuery(from *link, query *pb.Query) {
	t := m.topics[string(query.Key)]
	if t == nil {
		t = &topic{key: query.Key, point: m.space.Point(query.Key), interested: map[*link]bool{}}
	}
	switch {
	case len(query.Key) == 0 || len(query.Key) > maxKey:
		m.refuse(t, from, overLimit) // [6.1c]
	case query.Hops >= maxHops:
		m.refuse(t, from, unavailable) // [6.1d]
	case len(m.topics) >= maxTopics || len(t.waiting) >= maxWaiting:
		m.refuse(t, from, busy)
	default:
		if t.upstream == from {
			m.dropSource(t) // [6.7d]
		}
		m.topics[string(t.key)], t.waiting = t, append(t.waiting, waiter{query, from, m.now()})
		m.tend(t)
	}
}

// tend does all that is due for a topic (6.7).
func (m *Member) tend(t *topic) {
	serves, claims := m.serves(t.point), t.point.In(m.zones)
	if up := t.upstream; t.authority && !serves || up != nil && (claims || !m.nearer(up, t.point) && up != m.upstreamFor(t)) {
		m.dropSource(t) // 6.9
	}
	for len(t.waiting) > 0 && m.since(t.waiting[0].since) >= requestTimeout {
		m.refuse(t, t.waiting[0].from, unavailable) // [6.7a] [6.7f]
	}
	switch {
	case len(t.waiting) == 0 && len(t.interested) == 0:
	case serves: // [8.1d]
		m.readDirectory(t)
		m.answer(t, emptyMs)
	case len(t.waiting) > 0 && !claims && !t.pending && !m.now().Before(t.askAt):
		m.ask(t) // [6.7e]
	}
	if len(t.waiting) == 0 && len(t.interested) == 0 {
		m.dropSource(t) // [6.8a]
		delete(m.topics, string(t.key))
	}
}

// readDirectory makes us the key's source, and lapses the entries that have expired (6.3).
func (m *Member) readDirectory(t *topic) {
	if !t.authority {
		t.authority, t.supplied, t.distance, t.partial = true, true, 0, false
		m.replace(t, m.directory.fresh(t.key, m.now()))
	}
	for _, entry := range t.entries {
		if !entry.Fresh(m.now()) {
			m.change(t, entry)
		}
	}
}

// upstreamFor gives the next hop, leaving out those who wait for our answer [6.7c].
func (m *Member) upstreamFor(t *topic) *link {
	var waiting []*link
	for _, w := range t.waiting {
		waiting = append(waiting, w.from)
	}
	return m.nextHop(t.point, waiting...)
}

// ask sends a query upstream, and always asks for a supply [6.7b].
func (m *Member) ask(t *topic) {
	if t.upstream == nil {
		t.upstream = m.upstreamFor(t)
	}
	if t.pending = t.upstream != nil; t.pending {
		query := &pb.Query{Key: t.key, Hops: t.waiting[0].Hops + 1}
		m.send(t.upstream, Query, &pb.QueryMessage{Body: &pb.QueryMessage_Query{Query: query}})
	}
}

// answer gives each waiting query a first-time update of its own [6.1a] [6.1b].
func (m *Member) answer(t *topic, emptyMs uint32) {
	for _, w := range t.waiting {
		supplied := t.supplied && (w.Reach == nil || *w.Reach > t.distance)
		if supplied {
			t.interested[w.from] = true // [6.2c]
		} else {
			delete(t.interested, w.from) // [6.2d]
		}
		rest := slices.DeleteFunc(slices.Collect(maps.Values(t.entries)), func(e *record.Entry) bool { return !e.Fresh(m.now()) })
		for more := true; more; { // [6.2e]
			update := &pb.Update{Kind: pb.UpdateKind_UPDATE_KIND_FIRST_TIME, Supplied: supplied}
			update.Entries, rest = page(rest, func(e *record.Entry) *pb.Entry { return e.Wire(m.now()) })
			if len(update.Entries) == 0 {
				update.EmptyMs = emptyMs
			}
			more = len(rest) > 0
			update.More = more
			m.sendUpdate(t, w.from, update)
		}
	}
	t.waiting = nil
}

// refuse ends a link's queries for the key, and its supply (6.6).
func (m *Member) refuse(t *topic, l *link, fault pb.Fault) {
	t.drop(l)
	m.send(l, Update, &pb.UpdateMessage{Body: &pb.UpdateMessage_Refusal{Refusal: &pb.Refusal{Key: t.key, Fault: fault}}})
}

// dropSource gives up the key's source, and refuses those that it supplied [6.5b] [6.6a] [6.9a].
func (m *Member) dropSource(t *topic) {
	if t.upstream != nil {
		m.send(t.upstream, Query, &pb.QueryMessage{Body: &pb.QueryMessage_ClearBit{ClearBit: &pb.ClearBit{Key: t.key}}})
	}
	t.authority, t.upstream, t.pending, t.supplied, t.entries = false, nil, false, false, nil
	for l := range t.interested {
		m.refuse(t, l, unavailable)
	}
}

// loseUpstream takes the end of a supply or of a query, for which the upstream is owed no ClearBit [6.6b] [6.7f].
func (m *Member) loseUpstream(t *topic, fault pb.Fault) {
	t.upstream, t.askAt = nil, m.now().Add(retryAfter)
	for !passing(fault) && len(t.waiting) > 0 {
		m.refuse(t, t.waiting[0].from, fault)
	}
	m.dropSource(t)
}
