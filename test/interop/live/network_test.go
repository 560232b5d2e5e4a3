// Package live tests the Go peer against the TypeScript members that network.js runs. All tests share that network,
// and each has a key of its own.
package live

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// member is a TypeScript member, by its place in the network.
type member int

// provider is an entry as the TypeScript API shows it.
type provider struct {
	ID        peer.ID
	Addresses []string
	Value     *string
	Expires   int64
}

type request struct {
	Call  string `json:"call"`
	Node  member `json:"node"`
	Key   string `json:"key"`
	Value string `json:"value"`
	TTL   int64  `json:"ttl"`
}

var (
	members []peer.AddrInfo

	calling  sync.Mutex
	requests *json.Encoder
	replies  *json.Decoder
)

func TestMain(m *testing.M) {
	if err := runBesideNetwork(m); err != nil {
		log.Fatalf("the TypeScript network failed: %v", err)
	}
}

func runBesideNetwork(m *testing.M) error {
	node := exec.Command(cmp.Or(os.Getenv("NODE"), "node"), "network.js")
	node.Stderr = os.Stderr
	input, err := node.StdinPipe()
	if err != nil {
		return err
	}
	output, err := node.StdoutPipe()
	if err != nil {
		return err
	}
	if err := node.Start(); err != nil {
		return err
	}
	requests, replies = json.NewEncoder(input), json.NewDecoder(output)
	var addresses []string
	if err := exchange(request{Call: "members"}, &addresses); err != nil {
		return err
	}
	for _, address := range addresses {
		info, err := peer.AddrInfoFromString(address)
		if err != nil {
			return err
		}
		members = append(members, *info)
	}
	m.Run()
	input.Close()
	return node.Wait()
}

func exchange(r request, result any) error {
	calling.Lock()
	defer calling.Unlock()
	reply := struct {
		Result any
		Error  string
	}{Result: result}
	if err := cmp.Or(requests.Encode(r), replies.Decode(&reply)); err != nil {
		return err
	}
	if reply.Error != "" {
		return fmt.Errorf("%s at member %d: %s", r.Call, r.Node, reply.Error)
	}
	return nil
}

func call[T any](t *testing.T, r request) (result T) {
	t.Helper()
	must(t, exchange(r, &result))
	return result
}

func (m member) id() peer.ID { return members[m].ID }

func (m member) provide(t *testing.T, key, value string, ttl time.Duration) {
	t.Helper()
	call[any](t, request{"provide", m, key, value, ttl.Milliseconds()})
}

func (m member) withdraw(t *testing.T, key string) {
	t.Helper()
	call[any](t, request{Call: "withdraw", Node: m, Key: key})
}

func (m member) lookup(t *testing.T, key string) []provider {
	t.Helper()
	return call[[]provider](t, request{Call: "lookup", Node: m, Key: key})
}

// watch starts a watch and waits for its first set. The function that it returns gives the latest.
func (m member) watch(t *testing.T, key string) func() []provider {
	t.Helper()
	call[any](t, request{Call: "watch", Node: m, Key: key})
	latest := func() []provider { return call[[]provider](t, request{Call: "watched", Node: m, Key: key}) }
	until(t, "the watch yields", func() bool { return latest() != nil })
	return latest
}

// supplies reports whether the member has a peer's interest bit set.
func (m member) supplies(t *testing.T, key string, id peer.ID) bool {
	t.Helper()
	return slices.Contains(call[[]peer.ID](t, request{Call: "interested", Node: m, Key: key}), id)
}

// dropped counts the entries that the member has dropped for a reason.
func (m member) dropped(t *testing.T, reason string) int {
	t.Helper()
	return call[map[string]int](t, request{Call: "dropped", Node: m})[reason]
}

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, holds bool, format string, args ...any) {
	t.Helper()
	if !holds {
		t.Fatalf(format, args...)
	}
}
