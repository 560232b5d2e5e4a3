package mixed

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"
)

// script is the process that runs the TypeScript peers: peers.js.
type script struct {
	mu       sync.Mutex
	requests *json.Encoder
	lastID   int
	open     map[int]chan reply
	ended    chan struct{}
}

type request struct {
	ID    int    `json:"id"`
	Call  string `json:"call"`
	Peer  string `json:"peer"`
	Key   string `json:"key"`
	Value string `json:"value"`
}

type reply struct {
	ID     int
	Result json.RawMessage
	Error  string
}

func startScript(t *testing.T) *script {
	node := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("NODE"), "node"), "peers.js")
	node.Stderr = os.Stderr
	input, err := node.StdinPipe()
	must(t, err)
	output, err := node.StdoutPipe()
	must(t, err)
	must(t, node.Start())
	t.Cleanup(func() { node.Wait() })
	s := &script{requests: json.NewEncoder(input), open: map[int]chan reply{}, ended: make(chan struct{})}
	go func() {
		defer close(s.ended)
		for replies := json.NewDecoder(output); ; {
			var r reply
			if replies.Decode(&r) != nil {
				return
			}
			s.mu.Lock()
			s.open[r.ID] <- r
			delete(s.open, r.ID)
			s.mu.Unlock()
		}
	}()
	return s
}

// call sends a request, and decodes what it gives into result, unless that is nil.
func (s *script) call(r request, result any) error {
	answer := make(chan reply, 1)
	s.mu.Lock()
	s.lastID++
	r.ID, s.open[s.lastID] = s.lastID, answer
	err := s.requests.Encode(r)
	s.mu.Unlock()
	if err != nil {
		return err
	}
	select {
	case <-s.ended:
		return errors.New("peers.js has ended")
	case got := <-answer:
		if got.Error != "" {
			return fmt.Errorf("%s at %s: %s", r.Call, r.Peer, got.Error)
		}
		if result == nil {
			return nil
		}
		return json.Unmarshal(got.Result, result)
	}
}
