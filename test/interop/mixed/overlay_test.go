package mixed

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/cup"
	"libp2p-cup/interop/space"
)

const plane = space.Space(2)

type kind string

const (
	goKind kind = "Go"
	tsKind kind = "TypeScript"
)

var kinds = []kind{goKind, tsKind}

func (k kind) other() kind { return kinds[1-slices.Index(kinds, k)] }

// member is a member of either kind. A Go member has a process, and a file with its log.
type member struct {
	kind    kind
	address string
	info    peer.AddrInfo
	process *exec.Cmd
	log     string
	// observer is a client of the member. It shows the member's State, and its lookups are never answered from a cache.
	observer *cup.Client
}

func (m *member) String() string { return fmt.Sprintf("%s member %s", m.kind, m.info.ID) }

func (m *member) zones() (zones []space.Zone) {
	for _, holding := range m.observer.Home().Holdings {
		zones = append(zones, space.Zone(holding.Zone))
	}
	return zones
}

// logged gives a Go member's log so far.
func (m *member) logged() string {
	text, _ := os.ReadFile(m.log)
	return string(text)
}

// overlay starts and stops members. Only the test's own goroutine changes it.
type overlay struct {
	t       *testing.T
	script  *script
	command string

	mu      sync.Mutex
	members []*member
}

// foundOverlay starts an overlay with one TypeScript member.
func foundOverlay(t *testing.T) *overlay {
	o := &overlay{t: t, script: startScript(t), command: filepath.Join(t.TempDir(), "member")}
	if output, err := exec.Command("go", "build", "-o", o.command, "../cmd/member").CombinedOutput(); err != nil {
		t.Fatalf("building the member: %v\n%s", err, output)
	}
	founder := &member{kind: tsKind}
	must(t, o.script.call(request{Call: "founder"}, &founder.address))
	o.observe(founder)
	return o
}

// of gives the members of a kind, in a random order.
func (o *overlay) of(k kind) []*member {
	o.mu.Lock()
	defer o.mu.Unlock()
	members := slices.DeleteFunc(slices.Clone(o.members), func(m *member) bool { return m.kind != k })
	rand.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return members
}

// join starts a member, through one of the other kind, and waits until it has a zone.
func (o *overlay) join(k kind) *member {
	m, bootstrap := &member{kind: k}, o.of(k.other())[0].address
	if k == tsKind {
		must(o.t, o.script.call(request{Call: "join", Value: bootstrap}, &m.address))
	} else {
		o.spawn(m, bootstrap)
	}
	o.observe(m)
	return m
}

func (o *overlay) spawn(m *member, bootstrap string) {
	log, err := os.Create(filepath.Join(o.t.TempDir(), "log"))
	must(o.t, err)
	defer log.Close()
	m.process, m.log = exec.CommandContext(o.t.Context(), o.command, "--bootstrap", bootstrap), log.Name()
	m.process.Stderr = log
	output, err := m.process.StdoutPipe()
	must(o.t, err)
	must(o.t, m.process.Start())
	o.t.Cleanup(func() {
		m.process.Wait()
		if o.t.Failed() {
			o.t.Logf("the log of %v:\n%s", m, m.logged())
		}
	})
	line, err := bufio.NewReader(output).ReadString('\n')
	must(o.t, err)
	m.address = strings.TrimSpace(line)
}

func (o *overlay) observe(m *member) {
	info, err := peer.AddrInfoFromString(m.address)
	must(o.t, err)
	m.info = *info
	h := newHost(o.t)
	until(o.t, "a new member has a zone", func() error {
		m.observer, err = cup.Dial(o.t.Context(), h, m.info, cup.Config{AnswersOnly: true})
		return err
	})
	o.mu.Lock()
	defer o.mu.Unlock()
	o.members = append(o.members, m)
}

func (o *overlay) remove(m *member) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.members = slices.DeleteFunc(o.members, func(other *member) bool { return other == m })
}

// leave returns once the member has stopped in good order.
func (o *overlay) leave(m *member) {
	o.remove(m)
	if m.kind == tsKind {
		must(o.t, o.script.call(request{Call: "leave", Peer: m.info.ID.String()}, nil))
		return
	}
	must(o.t, m.process.Process.Signal(syscall.SIGTERM))
	must(o.t, m.process.Wait())
}

func (o *overlay) kill(m *member) {
	o.remove(m)
	if m.kind == tsKind {
		must(o.t, o.script.call(request{Call: "kill", Peer: m.info.ID.String()}, nil))
		return
	}
	must(o.t, m.process.Process.Kill())
}

// settle waits until the live members serve each point once, and each zone has two live heirs.
func (o *overlay) settle() {
	until(o.t, "the overlay has settled", func() error {
		var covered []space.Zone
		for _, m := range o.members {
			state := m.observer.Home()
			if err := m.observer.Err(); err != nil {
				o.t.Fatalf("%v has dropped its observer: %v", m, err)
			}
			if len(state.Arriving) > 0 || space.Overlap(covered, m.zones()) {
				return fmt.Errorf("%v holds %q, which overlaps another's or of which %q is arriving", m, m.zones(), state.Arriving)
			}
			for _, holding := range state.Holdings {
				if len(holding.Heirs) < 2 || slices.ContainsFunc(holding.Heirs, func(id []byte) bool { return o.find(id) == nil }) {
					return fmt.Errorf("%v lacks a live heir for %q", m, holding.Zone)
				}
			}
			covered = space.Union(covered, m.zones())
		}
		if !slices.Equal(covered, []space.Zone{""}) {
			return fmt.Errorf("only %q has an owner", covered)
		}
		return nil
	})
}

func (o *overlay) find(id []byte) *member {
	if i := slices.IndexFunc(o.members, func(m *member) bool { return m.info.ID == peer.ID(id) }); i >= 0 {
		return o.members[i]
	}
	return nil
}

func newHost(t *testing.T) host.Host {
	key, _, err := crypto.GenerateEd25519Key(nil)
	must(t, err)
	h, err := cup.NewLoopbackHost(key)
	must(t, err)
	t.Cleanup(func() { h.Close() })
	return h
}

// until waits for check to pass, and stops the test if that has failed meanwhile.
func until(t *testing.T, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !t.Failed(); time.Sleep(25 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s: %v", what, err)
		}
	}
	t.FailNow()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
