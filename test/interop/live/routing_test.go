package live

import (
	"cmp"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"os"
	"os/exec"
	"testing"

	"github.com/ipfs/boxo/routing/http/client"
	"github.com/ipfs/boxo/routing/http/types"
	"github.com/ipfs/boxo/routing/http/types/iter"
	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multihash"
)

type started struct {
	HTTP       string
	ID         string
	Multiaddrs []string
}

// command starts `cup` and gives its first line. It is killed when the test ends.
func command(t *testing.T, args ...string) (first started) {
	t.Helper()
	args = append([]string{"../../../src/cli/bin.ts"}, append(args, "--json")...)
	process := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("NODE"), "node"), args...)
	process.Env = append(os.Environ(), "CUP_BOOTSTRAP=", "CUP_NETWORK=")
	output, err := process.StdoutPipe()
	must(t, err)
	must(t, process.Start())
	t.Cleanup(func() { process.Wait() })
	must(t, json.NewDecoder(output).Decode(&first))
	return first
}

// plainJSON is the HTTP client of a caller that takes no streams.
type plainJSON struct{}

func (plainJSON) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("Accept", "application/json")
	return http.DefaultClient.Do(request)
}

func findProviders(t *testing.T, url string, key cid.Cid, options ...client.Option) ([]types.Record, error) {
	t.Helper()
	router, err := client.New(url, options...)
	must(t, err)
	results, err := router.FindProviders(t.Context(), key)
	if err != nil {
		return nil, err
	}
	defer results.Close()
	return iter.ReadAllResults(results)
}

func cidOf(t *testing.T, text string) cid.Cid {
	digest, err := multihash.Sum([]byte(text), multihash.SHA2_256, -1)
	must(t, err)
	return cid.NewCidV1(cid.Raw, digest)
}

func TestBoxoFindsProvidersOverHTTP(t *testing.T) {
	key := cidOf(t, "boxo")
	node := command(t, "node", "--http", "0")
	until(t, "the member answers", func() bool { _, err := findProviders(t, node.HTTP, key); return err == nil })
	provider := command(t, "provide", "--cid", key.String(), "--bootstrap", node.Multiaddrs[0])

	for _, form := range []client.Option{client.WithStreamResultsRequired(), client.WithHTTPClient(plainJSON{})} {
		records, err := findProviders(t, node.HTTP, key, form)
		must(t, err)
		if len(records) != 1 || records[0].(*types.PeerRecord).ID.String() != provider.ID {
			t.Fatalf("found %v, want %s", records, provider.ID)
		}
		if records, err = findProviders(t, node.HTTP, cidOf(t, "absent"), form); err != nil || len(records) != 0 {
			t.Fatalf("found %v and %v for a CID with no provider", records, err)
		}
	}
}

func TestBoxoReadsAndFiltersAddresses(t *testing.T) {
	key := cidOf(t, "boxo with addresses")
	url := call[string](t, request{Call: "http", Node: 0})
	call[any](t, request{Call: "provideCid", Node: 1, Key: key.String()})
	find := func(filter string) []types.Record {
		records, err := findProviders(t, url, key, client.WithAddrFilter([]string{filter}), client.WithDisabledLocalFiltering(true))
		must(t, err)
		return records
	}
	records := find("tcp")
	if len(records) != 1 {
		t.Fatalf("found %v", records)
	}
	if record := records[0].(*types.PeerRecord); *record.ID != members[1].ID || !multiaddr.Contains(members[1].Addrs, record.Addrs[0].Multiaddr) {
		t.Fatalf("found %v, want %v", record, members[1])
	}
	if records := find("!tcp"); len(records) != 0 {
		t.Fatalf("the filter left %v", records)
	}
}

func TestBoxoGetsAnErrorFromAMemberOutsideTheOverlay(t *testing.T) {
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer silent.Close()
	node := command(t, "node", "--http", "0", "--bootstrap", silent.Addr().String())
	_, err = findProviders(t, node.HTTP, cidOf(t, "boxo"))
	var refusal *client.HTTPError
	if !errors.As(err, &refusal) || refusal.StatusCode != http.StatusServiceUnavailable {
		t.Fatalf("got %v, want status 503", err)
	}
}
