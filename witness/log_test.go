package witness_test

import (
	"bytes"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/witnesses"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/witness"
)

func (f *fixture) expect(status int, req witnesses.Request) {
	f.t.Helper()
	if rec := f.do("POST", "/add-checkpoint", req.Marshal()); rec.Code != status {
		f.t.Fatalf("status %d (%s), want %d", rec.Code, rec.Body, status)
	}
}

func (f *fixture) restart(policy string) {
	f.w.Close()
	f.config.Policy = st.Must(formats.ParsePolicy([]byte(policy)))(f.t)
	f.w = st.Must(witness.Open(f.config))(f.t)
}

func monitorPath(origin string) string {
	return "/" + formats.Sum([]byte(origin)).String() + "/checkpoint"
}

func TestManyLogs(t *testing.T) {
	t.Parallel()
	policy, logs := "quorum none\n", make([]note.Signer, 40)
	for i := range logs {
		var vkey string
		logs[i], vkey = newSigner(t, fmt.Sprint("example.com/log/", i))
		policy += "log " + vkey + "\n"
	}
	f := newFixture(t, ed25519Key, nil, policy)
	for i, log := range logs {
		f.expect(200, f.request(log, newTree(t, log.Name()), 0, int64(1+i%15)))
	}
	// A log that joins later is new, and not lost.
	late, vkey := newSigner(t, "late.example")
	f.restart(policy + "log " + vkey)
	f.expect(200, f.request(late, newTree(t, "late"), 0, 3))
	for i, log := range logs {
		if got := f.do("GET", monitorPath(log.Name()), nil).Body.String(); !strings.HasPrefix(got, fmt.Sprintf("%s\n%d\n", log.Name(), 1+i%15)) {
			t.Errorf("monitors of %s get %q", log.Name(), got)
		}
		f.expect(200, f.request(log, newTree(t, log.Name()), int64(1+i%15), 16))
	}
	f.log = logs[1]
	f.expect(403, f.sign(fmt.Sprintf("%s\n16\n%s\n", logs[0].Name(), newTree(t, "")[0])))
	for _, path := range []string{monitorPath("other.example"), strings.Replace(strings.ToUpper(monitorPath(late.Name())), "CHECKPOINT", "checkpoint", 1)} {
		if code := f.do("GET", path, nil).Code; code != 404 {
			t.Errorf("%s: status %d", path, code)
		}
	}
}

func TestSignatureLines(t *testing.T) {
	t.Parallel()
	old, oldKey := newSigner(t, "log.example")
	next, nextKey := newSigner(t, "log.example")
	stranger, _ := newSigner(t, "stranger.example")
	f := newFixture(t, ed25519Key, old, "quorum none\nlog "+oldKey+"\nlog "+nextKey)
	hashes := newTree(t, "a")
	req := f.request(old, hashes, 0, 3)
	text, _, _ := bytes.Cut(req.Checkpoint, []byte("\n\n"))
	line := func(s note.Signer, text string) []byte {
		return st.Must(note.Sign(&note.Note{Text: text + "\n"}, s))(t)[len(text)+2:]
	}
	f.expect(403, witnesses.Request{Checkpoint: slices.Concat(req.Checkpoint, line(next, "something else"))})
	trusted := slices.Concat(req.Checkpoint, line(next, string(text)))
	f.expect(200, witnesses.Request{Checkpoint: slices.Concat(trusted, line(stranger, "something else"))})
	if got := f.do("GET", monitorPath("log.example"), nil).Body.Bytes(); !bytes.HasPrefix(got, trusted) || bytes.Contains(got, []byte("stranger")) {
		t.Errorf("monitors get %s", got)
	}
	// The log's history outlives its key.
	f.restart("quorum none\nlog " + nextKey)
	f.expect(403, f.request(old, hashes, 3, 5))
	f.expect(409, f.request(next, newTree(t, "b"), 0, 5))
	f.expect(200, f.request(next, hashes, 3, 5))
}

func TestLostCheckpoint(t *testing.T) {
	t.Parallel()
	log, vkey := newSigner(t, "log.example")
	honest, fork := newTree(t, "a"), newTree(t, "b")
	alone := "log " + vkey + "\nquorum none\n"
	f := newFixture(t, ed25519Key, log, alone)
	f.expect(200, f.request(log, honest, 0, 7))
	path := filepath.Join(f.config.StateDir, monitorPath("log.example"))
	backup := st.Must(os.ReadFile(path))(t)

	st.Check(t, os.RemoveAll(f.config.StateDir))
	f.restart(alone)
	f.expect(503, f.request(log, fork, 0, 9))
	st.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	st.Check(t, os.WriteFile(path, backup, 0o644))
	f.expect(200, f.request(log, honest, 7, 8))

	policy := "log " + vkey + "\nwitness self " + f.vkey + "\n"
	var peers [2]*fixture
	for i := range peers {
		peers[i] = newFixture(t, ed25519Key, log, alone)
		server := httptest.NewServer(peers[i].w)
		t.Cleanup(server.Close)
		policy += fmt.Sprintf("witness peer%d %s %s\n", i, peers[i].vkey, server.URL)
	}
	st.Check(t, os.RemoveAll(f.config.StateDir))
	f.restart(policy + "group g 2 self peer0 peer1\nquorum g")
	peers[0].expect(200, f.request(log, honest, 0, 5))
	f.expect(503, f.request(log, honest, 5, 9)) // it may have made a quorum with the silent one
	peers[1].expect(200, f.request(log, honest, 0, 8))
	f.expect(503, f.request(log, honest, 8, 9)) // they differ
	peers[0].expect(200, f.request(log, honest, 5, 8))
	f.expect(409, f.request(log, fork, 0, 9))
	f.expect(422, f.request(log, fork, 8, 9))
	f.expect(200, f.request(log, honest, 8, 9))
}
