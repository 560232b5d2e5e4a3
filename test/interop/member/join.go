package member

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
)

const (
	grantTimeout   = 5 * time.Second
	firstJoinAgain = 25 * time.Millisecond
	lastJoinAgain  = time.Second
)

// join is one try at the steps of 8.3.
type join struct {
	backoff
	find *find
	// asked is the link to which our Join is out, since askedAt.
	asked   *link
	askedAt time.Time
}

func (m *Member) restartJoin() {
	m.join = join{backoff: m.join.backoff}
	m.join.delay(m.now(), firstJoinAgain, lastJoinAgain)
}

// seekZone takes the next step of joining [8.3b]. It never founds an overlay [8.3a].
func (m *Member) seekZone() {
	j := &m.join
	if j.asked != nil && (j.asked.ended || m.since(j.askedAt) >= grantTimeout) {
		m.restartJoin()
	}
	if len(m.zones) > 0 || m.leaving {
		return
	}
	guides := slices.DeleteFunc(m.owners(), func(l *link) bool { return l.state.Leaving })
	for _, l := range guides {
		m.need(l.Contact, pb.Need_NEED_CONTACTS)
	}
	if len(guides) == 0 {
		for _, c := range slices.Concat(m.config.Bootstrap, m.vouched()) {
			m.need(c, pb.Need_NEED_CONTACTS)
		}
	}
	switch {
	case j.find == nil && len(guides) > 0 && !m.now().Before(j.next):
		j.find = m.find(m.space.Point(fmt.Append(nil, rand.Uint64())), guides)
	case j.find != nil && j.find.done:
		m.askForZone(j)
	}
}

// askForZone sends a Join for the largest zone that the Find has shown, once it is linked with the holder.
func (m *Member) askForZone(j *join) {
	var holder *Contact
	var largest space.Zone
	if j.find.owner != nil {
		for _, c := range slices.Concat([]Contact{*j.find.owner}, j.find.neighbours) {
			for _, zone := range c.Zones {
				if c.ID != m.self() && !m.failed(c.ID) && (holder == nil || len(zone) < len(largest)) {
					holder, largest = &c, zone
				}
			}
		}
	}
	if holder == nil || m.stateOf(holder.ID).GetClient() { // [1.2a]
		m.restartJoin()
		return
	}
	m.need(*holder, pb.Need_NEED_CONTACTS)
	if l := m.linked(holder.ID); l != nil && j.asked == nil {
		j.asked, j.askedAt = l, m.now()
		m.send(l, Can, &pb.CanMessage{Body: &pb.CanMessage_Join{Join: &pb.Join{Zone: string(largest)}}})
	}
}

func (m *Member) receiveJoin(from *link, zone space.Zone) {
	switch {
	case from.state.Client, len(from.claim) > 0, !slices.Contains(m.zones, zone), len(zone) == m.space.Depth(), // [8.3c]
		m.leaving, !m.mayGrant(): // [8.3d]
		m.decline(from, pb.DeclineReason_DECLINE_REASON_BUSY)
	case len(m.zones) > 1:
		m.grant(zone, from) // [8.3e]
	default:
		m.grant(zone+"1", from)
	}
}
