//go:build integration

package integration_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// The recording of Google's Argon2020 has a head, one entry and its audit path.
const (
	argonSize  = 961_984_011
	argonEntry = 10_000
)

func argonReply(t *testing.T, name string) []byte {
	return shareddata.Read(t, "ct", "rfc6962", "argon2020", name)
}

// replayArgon serves the recording by RFC 6962: a page that starts at its entry
// is cut short after it, and what was not recorded gets 400.
//
// The log that it returns starts after that entry, where its head can be verified
// and nothing can be read. So it has a Reading, a backlog and no coverage.
func replayArgon(t *testing.T) ct.Log {
	t.Helper()
	mux := http.NewServeMux()
	replay := func(method, file string, query map[string]string) {
		reply := argonReply(t, file)
		mux.HandleFunc("GET /ct/v1/"+method, func(w http.ResponseWriter, r *http.Request) {
			for name, value := range query {
				if r.URL.Query().Get(name) != value {
					http.Error(w, "not recorded", http.StatusBadRequest)
					return
				}
			}
			_, _ = w.Write(reply)
		})
	}
	replay("get-sth", "get-sth.json", nil)
	replay("get-entries", "get-entries-10000.json", map[string]string{"start": "10000"})
	replay("get-proof-by-hash", "get-proof-by-hash.json", map[string]string{"hash": argonLeaf(t).String(), "tree_size": "961984011"})
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "not recorded", http.StatusBadRequest) })
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return ct.Log{
		Key: argonReply(t, "log-key.der"), Description: "Argon2020, replayed", Protocol: formats.RFC6962, URL: server.URL + "/",
		MMD: 24 * time.Hour, State: ct.Usable, Start: argonEntry + 1,
	}
}

func argonLeaf(t *testing.T) tlog.Hash {
	var page struct {
		Entries []struct {
			Input []byte `json:"leaf_input"`
		}
	}
	if err := json.Unmarshal(argonReply(t, "get-entries-10000.json"), &page); err != nil {
		t.Fatal(err)
	}
	return tlog.RecordHash(page.Entries[0].Input)
}

func TestFollowArgon(t *testing.T) {
	log, client := replayArgon(t), fetch.New(fetch.Options{Retries: -1})
	defer client.Close()
	// follow reads until the recording ends.
	follow := func(logged *formats.Reading) *formats.Reading {
		t.Helper()
		spool := ct.Spool{Dir: t.TempDir()}
		if backlog, err := spool.Follow(t.Context(), client, log, logged, nil); err == nil || backlog.Left != argonSize-argonEntry-1 {
			t.Fatalf("%+v, %v", backlog, err)
		}
		batch, err := spool.Pending(log, logged)
		if err != nil || batch.Reading == nil {
			t.Fatalf("%+v, %v", batch, err)
		}
		if _, ok, err := ctclaim.Coverage(batch.Reading, time.Now()); ok || err != nil {
			t.Fatalf("coverage: %t, %v", ok, err)
		}
		return batch.Reading
	}
	after := follow(nil)

	// Step back over the entry, which is the first of a subtree of 16. The proof
	// then starts with the subtree before it and that subtree whole.
	subtree := argonLeaf(t)
	for _, sibling := range after.Proof[1:5] {
		subtree = tlog.NodeHash(subtree, tlog.Hash(sibling))
	}
	before := *after
	before.Start, before.End, before.Frontier = argonEntry, argonEntry, after.Frontier[:len(after.Frontier)-1]
	before.Proof = slices.Concat([]formats.Digest{after.Proof[5], formats.Digest(subtree)}, after.Proof[6:])

	const millis = 0x015e94f86a53
	if r := follow(&before); r.End != argonEntry+1 || r.Earliest != millis || r.Latest != millis || !slices.Equal(r.Frontier, after.Frontier) {
		t.Errorf("read\n%s", r.Marshal())
	}
}
