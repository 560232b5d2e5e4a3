package cup

import (
	"fmt"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"
)

// NewLoopbackHost returns a host that speaks TCP, Noise and Yamux, and connects on loopback alone. It listens at the
// given addresses, if any.
//
// Left to its defaults, go-libp2p listens on every interface, dials through relays and resolves DNS names. Port
// mapping, hole punching and the AutoNAT service are off unless asked for.
func NewLoopbackHost(key crypto.PrivKey, listen ...multiaddr.Multiaddr) (host.Host, error) {
	listening := libp2p.NoListenAddrs
	for _, address := range listen {
		if !manet.IsIPLoopback(address) {
			return nil, fmt.Errorf("%s is not a loopback address", address)
		}
		listening = libp2p.ListenAddrs(listen...)
	}
	return libp2p.New(
		libp2p.Identity(key),
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Security(noise.ID, noise.New),
		libp2p.Muxer(yamux.ID, yamux.DefaultTransport),
		listening,
		libp2p.ConnectionGater(loopbackOnly{}),
		// Names are resolved before the gater sees them, so the resolver is one that knows none.
		libp2p.MultiaddrResolver(swarm.ResolverFromMaDNS{Resolver: noNames}),
		libp2p.DisableRelay(),
		libp2p.DisableMetrics(),
		libp2p.DisableIdentifyAddressDiscovery(),
		// A fixed answer keeps the AutoNAT client from probing.
		libp2p.ForceReachabilityPrivate(),
	)
}

// NewResolver fails only if an option does, and this one cannot.
var noNames, _ = madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{}))

// loopbackOnly is a connection gater that lets through only connections on loopback.
type loopbackOnly struct{}

func (loopbackOnly) InterceptAddrDial(_ peer.ID, address multiaddr.Multiaddr) bool {
	return manet.IsIPLoopback(address)
}

func (loopbackOnly) InterceptAccept(ends network.ConnMultiaddrs) bool {
	return manet.IsIPLoopback(ends.RemoteMultiaddr())
}

func (loopbackOnly) InterceptPeerDial(peer.ID) bool { return true }

func (loopbackOnly) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool {
	return true
}

func (loopbackOnly) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
