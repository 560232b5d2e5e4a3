// Package node runs a member on a libp2p host: it gives the member its streams and its time.
package node

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/member"
	"libp2p-cup/interop/space"
)

// leaveTimeout is how long leaving may take, after which the rest is a crash (8.7).
const leaveTimeout = 30 * time.Second

// Node is a member on a host.
type Node struct {
	host  host.Host
	space space.Space

	mu     sync.Mutex
	member *member.Member
}

// New has the host answer CUP's protocols. Without bootstrap peers, the member founds an overlay.
func New(h host.Host, overlay string, in space.Space, bootstrap []peer.AddrInfo, log *slog.Logger) *Node {
	n := &Node{host: h, space: in}
	config := member.Config{
		Self:    contact(*host.InfoFromHost(h)),
		Network: overlay,
		Space:   in,
		Open:    n.open,
		Now:     time.Now,
		Log:     log,
	}
	for _, info := range bootstrap {
		config.Bootstrap = append(config.Bootstrap, contact(info))
	}
	if len(bootstrap) == 0 {
		config.Zones = []space.Zone{""}
	}
	n.member = member.New(config)
	n.member.Tick()
	for p, protocol := range protocols {
		h.SetStreamHandler(protocol.id, func(raw network.Stream) { n.read(raw, member.Protocol(p)) })
	}
	return n
}

// Run keeps the member's time until the context ends, and then until the member has left.
func (n *Node) Run(ctx context.Context) {
	ticker := time.NewTicker(member.TickInterval)
	defer ticker.Stop()
	var limit <-chan time.Time
	for stop, left := ctx.Done(), false; !left; {
		select {
		case <-stop:
			stop, limit = nil, time.After(leaveTimeout)
			n.do(n.member.Leave)
		case <-ticker.C:
			n.do(func() {
				n.member.Tick()
				left = n.member.Left()
			})
		case <-limit:
			return
		}
	}
}

func (n *Node) do(event func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	event()
}

func contact(info peer.AddrInfo) member.Contact {
	c := member.Contact{ID: info.ID}
	for _, address := range info.Addrs {
		c.Addresses = append(c.Addresses, address.Bytes())
	}
	return c
}
