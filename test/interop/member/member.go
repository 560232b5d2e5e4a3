// Package member is a CUP member that follows the rules of protocols/SPEC.md, and is written from it alone. It has none
// of the additions, and takes advice only where a rule leaves a choice. Comments cite sections, and rules as [8.4a].
//
// A Member does no I/O and is not safe for concurrent use: package node runs one on libp2p.
package member

import (
	"log/slog"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/space"
)

// TickInterval is how often Tick is to be called.
const TickInterval = 100 * time.Millisecond

// Limits of section 10.
const (
	maxZones = 128
	maxHops  = 255
)

// Protocol is one of the three protocols.
type Protocol int

// The protocols, by what their frames are: a CanMessage, a QueryMessage or an UpdateMessage.
const (
	Can Protocol = iota
	Query
	Update
)

// Stream is a one-way stream. Its methods neither wait nor call the Member.
type Stream interface {
	// Send encodes the message before it returns.
	Send(proto.Message)
	Reset()
}

// Config is a member's setting, and its way to the outside.
type Config struct {
	Self      Contact
	Network   string
	Space     space.Space
	Bootstrap []Contact
	// Zones are served from the start: the whole space for a founder, and otherwise none (8.3).
	Zones []space.Zone

	// Open starts a stream without waiting for it, and dials the addresses if there is no connection. If that fails, the
	// stream ends.
	Open func(to Contact, protocol Protocol) Stream
	Now  func() time.Time
	Log  *slog.Logger
}

// Member is the state of one member.
type Member struct {
	config Config
	space  space.Space

	// links is replaced and never changed in place, so that a link may end during a loop over them.
	links     []*link
	streams   map[Stream]*link
	greetings map[peer.ID]*greeting
	needs     map[peer.ID]need
	finds     map[uint32]*find

	zones     []space.Zone
	leaving   bool
	join      join
	transfer  *transfer
	granted   map[space.Zone]time.Time
	arrivals  []*arrival
	vacancies []*vacancy
	gaps      map[space.Zone]*gap

	directory directory
	heirs     map[space.Zone][]*link
	holders   map[peer.ID]holder
	returns   returns
	topics    map[string]*topic
}

// New returns a member that begins its work at the first Tick.
func New(config Config) *Member {
	return &Member{
		config:    config,
		space:     config.Space,
		zones:     space.Normalise(config.Zones),
		streams:   map[Stream]*link{},
		greetings: map[peer.ID]*greeting{},
		finds:     map[uint32]*find{},
		granted:   map[space.Zone]time.Time{},
		directory: directory{space: config.Space, shelves: map[string]*shelf{}},
		holders:   map[peer.ID]holder{},
		topics:    map[string]*topic{},
	}
}

// Zones gives the member's claim.
func (m *Member) Zones() []space.Zone { return m.zones }

// Tick runs the timers.
func (m *Member) Tick() {
	for _, l := range m.links {
		m.keepAlive(l)
		m.expireRequests(l)
	}
	m.expireFinds()
	m.directory.forget(m.now())
	m.reconcile()
}

// reconcile does all that the rules call for in the present state. It runs after each event that bears on membership,
// so no event needs to know which rules it sets off. Each step names the peers that it needs anew.
func (m *Member) reconcile() {
	m.needs = map[peer.ID]need{}
	m.acceptClaims()
	m.settleOverlaps()
	m.watchTransfer()
	m.seekZone()
	m.probeGaps()
	m.takeOver()
	m.fetchArrivals()
	m.handOver()
	m.needNeighbours()
	m.nameHeirs()
	m.greet()
	m.sendStates()
	m.sendWholeCopies()
	m.returnRecords()
	for _, t := range m.topics {
		m.tend(t)
	}
}

func (m *Member) now() time.Time { return m.config.Now() }

func (m *Member) since(then time.Time) time.Duration { return m.now().Sub(then) }

func (m *Member) self() peer.ID { return m.config.Self.ID }

// arriving gives what we claim and have yet to fetch [8.1e].
func (m *Member) arriving() (zones []space.Zone) {
	for _, a := range m.arrivals {
		zones = append(zones, a.zone)
	}
	return space.Intersect(zones, m.zones)
}

func (m *Member) serves(point space.Zone) bool { return point.In(m.zones) && !point.In(m.arriving()) }
