package live

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/space"
)

const (
	overlay = "cup"
	plane   = space.Space(2)
	// long is a lifetime that outlasts every test.
	long = 10 * time.Minute

	firstTime = pb.UpdateKind_UPDATE_KIND_FIRST_TIME
	appended  = pb.UpdateKind_UPDATE_KIND_APPEND
	refreshed = pb.UpdateKind_UPDATE_KIND_REFRESH
	deleted   = pb.UpdateKind_UPDATE_KIND_DELETE
)

// keyTypes has, for each kind of key, the member to which network.js gives one.
var keyTypes = []struct {
	name   string
	kind   int
	holder member
}{{"Ed25519", crypto.Ed25519, 6}, {"secp256k1", crypto.Secp256k1, 7}, {"RSA", crypto.RSA, 8}}

// goPeer is a Go client on a tapped host. Its methods fail the test on any error.
type goPeer struct {
	*cup.Client
	*tap
	t   *testing.T
	key crypto.PrivKey
}

func newPeer(t *testing.T, kind int) *goPeer {
	t.Helper()
	key, _, err := crypto.GenerateKeyPair(kind, 2048)
	must(t, err)
	h, err := cup.NewLoopbackHost(key)
	must(t, err)
	t.Cleanup(func() { h.Close() })
	return &goPeer{tap: newTap(h), t: t, key: key}
}

func (p *goPeer) dial(home member, config cup.Config) *goPeer {
	p.t.Helper()
	client, err := cup.Dial(p.t.Context(), p.tap, members[home], config)
	must(p.t, err)
	p.t.Cleanup(client.Close)
	p.Client = client
	return p
}

func clientOf(t *testing.T, home member) *goPeer {
	t.Helper()
	return newPeer(t, crypto.Ed25519).dial(home, cup.Config{})
}

func (p *goPeer) lookup(key string) []*record.Entry {
	p.t.Helper()
	entries, err := p.Lookup(p.t.Context(), space.TextKey(key))
	must(p.t, err)
	return entries
}

func (p *goPeer) provide(key, value string, ttl time.Duration) {
	p.t.Helper()
	must(p.t, p.Provide(p.t.Context(), space.TextKey(key), cup.Offer{Value: []byte(value), TTL: ttl}))
}

// awaitCached waits until the key is supplied and the cache holds just these values. It sends no query.
func (p *goPeer) awaitCached(key string, want values) []*record.Entry {
	p.t.Helper()
	var entries []*record.Entry
	until(p.t, "the Go cache is up to date", func() (supplied bool) {
		entries, supplied = p.Cached(space.TextKey(key))
		return supplied && want.areIn(entries)
	})
	return entries
}

// updates gives the updates of a kind that the home has sent for a key.
func (p *goPeer) updates(key string, kind pb.UpdateKind) []*pb.Update {
	return slices.DeleteFunc(seen(p.tap, (*pb.UpdateMessage).GetUpdate), func(update *pb.Update) bool {
		return update.Kind != kind || !slices.Equal(update.Key, space.TextKey(key))
	})
}

// drain returns once the client has dealt with all that the home has sent so far, since an answer follows all that.
func (p *goPeer) drain() {
	p.t.Helper()
	p.lookup("a key that is not cached " + time.Now().String())
}

// sign makes an entry by hand, for tests that publish what Provide would not.
func (p *goPeer) sign(key, value string, change func(*pb.Record)) *pb.Entry {
	p.t.Helper()
	publicKey, err := crypto.MarshalPublicKey(p.key.GetPublic())
	must(p.t, err)
	unsigned := &pb.Record{
		Network:   overlay,
		Key:       space.TextKey(key),
		PublicKey: publicKey,
		Value:     []byte(value),
		Sequence:  uint64(time.Now().UnixMicro()),
		TimeMs:    uint64(time.Now().UnixMilli()),
		TtlMs:     uint32(long.Milliseconds()),
	}
	if change != nil {
		change(unsigned)
	}
	entry, err := record.Sign(p.key, unsigned)
	must(p.t, err)
	return entry
}

func (p *goPeer) publish(entry *pb.Entry) *pb.Ack {
	p.t.Helper()
	ack, err := p.Publish(p.t.Context(), entry)
	must(p.t, err)
	return ack
}

// tamperWithEntries alters each entry of each later update.
func (p *goPeer) tamperWithEntries(alter func(*pb.Entry)) {
	p.tamper(func(message proto.Message) {
		if message, ok := message.(*pb.UpdateMessage); ok {
			for _, entry := range message.GetUpdate().GetEntries() {
				alter(entry)
			}
		}
	})
}

// values is the value that each of a key's providers should show.
type values map[peer.ID]string

func (want values) areIn(entries []*record.Entry) bool {
	got := values{}
	for _, entry := range entries {
		got[entry.Provider] = string(entry.Value)
	}
	return len(entries) == len(want) && maps.Equal(got, want)
}

func (want values) areShown(providers []provider) bool {
	got := values{}
	for _, provider := range providers {
		if provider.Value != nil {
			got[provider.ID] = *provider.Value
		}
	}
	return len(providers) == len(want) && maps.Equal(got, want)
}

// awaitShown waits until a TypeScript watch shows just these values.
func awaitShown(t *testing.T, latest func() []provider, want values) (shown []provider) {
	t.Helper()
	until(t, "the TypeScript watch is up to date", func() bool {
		shown = latest()
		return want.areShown(shown)
	})
	return shown
}
