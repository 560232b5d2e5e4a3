package member

import (
	"bytes"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/wire"
)

func (m *Member) receiveRefusal(from *link, refusal *pb.Refusal) {
	from.pages = nil
	if t := m.topics[string(refusal.Key)]; t != nil && t.upstream == from {
		m.loseUpstream(t, wire.NewFault(refusal.Fault, "").Code)
	}
}

func (m *Member) receiveUpdate(from *link, update *pb.Update) {
	firstTime := update.Kind == pb.UpdateKind_UPDATE_KIND_FIRST_TIME
	if firstTime && !m.joinPages(from, update) {
		return
	}
	t := m.topics[string(update.Key)]
	if t == nil || t.upstream != from || !firstTime && !t.supplied { // [6.4a] [6.4c]
		return
	}
	var entries []*record.Entry
	for _, raw := range update.Entries {
		if entry, err := record.Check(raw, m.config.Network, update, m.now()); err == nil { // [5.4a] [5.4c]
			entries = append(entries, entry)
		}
	}
	t.distance, t.partial = min(update.Distance, maxHops)+1, update.Partial
	if firstTime {
		m.receiveAnswer(t, update, entries)
	} else {
		m.receivePush(t, update.Lapses, entries)
	}
	m.tend(t)
}

// joinPages reports whether a first-time update is the last page, and then gives it the entries of all (6.2).
func (m *Member) joinPages(from *link, update *pb.Update) bool {
	if earlier := from.pages; earlier != nil && bytes.Equal(earlier.Key, update.Key) {
		update.Entries = append(earlier.Entries, update.Entries...)
	}
	if from.pages = nil; len(update.Entries) > maxFresh {
		m.endStream(from, from.in[Update])
		return false
	}
	if update.More {
		from.pages = update
	}
	return !update.More
}

func (m *Member) receiveAnswer(t *topic, update *pb.Update, entries []*record.Entry) {
	entries = slices.DeleteFunc(entries, func(entry *record.Entry) bool { return !entry.Fresh(m.now()) })
	if len(entries) == 0 && len(update.Entries) > 0 { // [5.4d] [6.7a]
		m.dropSource(t)
		t.askAt = m.now().Add(retryAfter)
		return
	}
	t.pending, t.supplied = false, update.Supplied
	m.replace(t, entries) // [6.4b]
	m.answer(t, min(update.EmptyMs, emptyMs))
	if !t.supplied {
		m.dropSource(t)
	}
}

// receivePush follows [6.4d].
func (m *Member) receivePush(t *topic, lapses []*pb.Lapse, entries []*record.Entry) {
	for _, lapse := range lapses {
		if held := t.entries[peer.ID(lapse.Provider)]; held != nil && held.Sequence <= lapse.Sequence {
			m.lapse(t, held.Provider, lapse.Sequence)
		}
	}
	for _, entry := range entries {
		held := t.entries[entry.Provider]
		if (held == nil || held.Sequence < entry.Sequence) && (entry.Fresh(m.now()) || entry.Withdrawal()) {
			m.change(t, entry)
		}
	}
	if len(t.entries) > maxRecords {
		m.dropSource(t)
	}
}

// replace makes these fresh entries the topic's, and pushes the difference.
func (m *Member) replace(t *topic, entries []*record.Entry) {
	latest := map[peer.ID]*record.Entry{}
	for _, entry := range entries {
		if twin := latest[entry.Provider]; twin == nil || twin.Sequence < entry.Sequence {
			latest[entry.Provider] = entry
		}
	}
	for provider, held := range t.entries {
		if entry := latest[provider]; entry == nil || entry.Sequence < held.Sequence {
			m.lapse(t, provider, held.Sequence)
		}
	}
	for provider, entry := range latest {
		if held := t.entries[provider]; len(t.interested) > 0 && (held == nil || held.Sequence < entry.Sequence) {
			m.change(t, entry)
		}
	}
	t.entries = latest
}

// change applies a provider's latest record, and pushes it as the table of 6.3 says.
func (m *Member) change(t *topic, entry *record.Entry) {
	held, kind := t.entries[entry.Provider], pb.UpdateKind_UPDATE_KIND_APPEND
	switch {
	case entry.Fresh(m.now()):
		if held != nil && held.SameOffer(entry) {
			kind = pb.UpdateKind_UPDATE_KIND_REFRESH
		}
		t.entries[entry.Provider] = entry
	case held == nil:
		return
	case entry.Withdrawal():
		kind = pb.UpdateKind_UPDATE_KIND_DELETE
		delete(t.entries, entry.Provider)
	default:
		m.lapse(t, entry.Provider, entry.Sequence)
		return
	}
	m.push(t, &pb.Update{Kind: kind, Entries: []*pb.Entry{entry.Wire(m.now())}})
}

func (m *Member) lapse(t *topic, provider peer.ID, sequence uint64) {
	delete(t.entries, provider)
	lapse := &pb.Lapse{Provider: []byte(provider), Sequence: sequence}
	m.push(t, &pb.Update{Kind: pb.UpdateKind_UPDATE_KIND_DELETE, Lapses: []*pb.Lapse{lapse}})
}

// push follows [6.3a] and [6.3b].
func (m *Member) push(t *topic, update *pb.Update) {
	for l := range t.interested {
		m.sendUpdate(t, l, update)
	}
}

func (m *Member) sendUpdate(t *topic, to *link, update *pb.Update) {
	update.Key, update.Distance, update.Partial = t.key, t.distance, t.partial
	m.send(to, Update, &pb.UpdateMessage{Body: &pb.UpdateMessage_Update{Update: update}})
}
