package main

import (
	"bytes"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	fnote "github.com/transparency-dev/formats/note"

	"github.com/limelite-pki/limelite/internal/datadir"
	"github.com/limelite-pki/limelite/internal/keys"
	st "github.com/limelite-pki/limelite/internal/stagetest"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/witness"
)

// frozenDir has a folder for each format version that was released. They never change.
const frozenDir = "../../testdata/frozen"

// A thawed is a scratch copy of what TestFreeze stored.
type thawed struct {
	t   *testing.T
	dir string
	now time.Time
}

func thaw(t *testing.T, frozen string) thawed {
	th := thawed{t: t, dir: t.TempDir()}
	st.Check(t, os.CopyFS(th.dir, os.DirFS(frozen)))
	th.now = st.Must(time.Parse(time.RFC3339, string(st.Must(os.ReadFile(th.dir+"/time"))(t))))(t)
	return th
}

// expect runs a command line, in which ./ is the copy.
func (th thawed) expect(status int, text, line string) {
	th.t.Helper()
	args := strings.Fields(strings.NewReplacer("AT", "--at "+th.now.Format(time.RFC3339), "KEY", "--identity ./age/identity.txt").Replace(line))
	for i, arg := range args {
		if name, ok := strings.CutPrefix(arg, "./"); ok {
			args[i] = st.Must(filepath.Glob(filepath.Join(th.dir, name)))(th.t)[0]
		}
	}
	var out bytes.Buffer
	if got := run(th.t.Context(), args, nil, &out, &out); got != status || !strings.Contains(out.String(), text) {
		th.t.Fatalf("%s: exit status %d, want %d and %q:\n%s", line, got, status, text, &out)
	}
}

// expectAnswers checks each certificate, whose name starts with its answer.
func (th thawed) expectAnswers(db string) {
	th.t.Helper()
	for _, e := range st.Must(os.ReadDir(th.dir + "/certificates"))(th.t) {
		answer, _, _ := strings.Cut(e.Name(), "-")
		th.expect(map[string]int{"revoked": 1, "unknown": 3}[answer], answer, "check AT --db "+db+" ./certificates/"+e.Name())
	}
}

func (th thawed) openWitness(url string) (*witness.Witness, error) {
	key := st.Must(keys.Read(th.dir+"/cosigners/witness/key", keys.Options{ConfigDir: th.dir + "/age"}))(th.t)
	policy, _, err := datadir.ReadPolicy(th.dir + "/publisher/policy")
	st.Check(th.t, err)
	return witness.Open(witness.Config{
		Policy: policy, Sources: map[string]string{st.Origin: url}, StateDir: th.dir + "/cosigners/witness",
		Signer: st.Must(fnote.NewSignerForCosignatureV1(key.Note))(th.t), Key: key.BLS, Now: func() time.Time { return th.now },
	})
}

// serve starts the log's server and its witness.
func (th thawed) serve() (url string, w *witness.Witness) {
	data := datadir.Dir(th.dir + "/publisher")
	server := httptest.NewServer(logserver.NewHandler(string(data), slog.New(slog.DiscardHandler)))
	w = st.Must(th.openWitness(server.URL))(th.t)
	listening := httptest.NewServer(w)
	th.t.Cleanup(func() { server.Close(); listening.Close(); w.Close() })
	policy := regexp.MustCompile(`(?m)^witness .*`).ReplaceAll(st.Must(os.ReadFile(data.PolicyPath()))(th.t), []byte("$0 "+listening.URL))
	st.Check(th.t, os.WriteFile(data.PolicyPath(), policy, 0o644))
	return server.URL, w
}

const (
	frozenAudit  = "audit AT --policy ./publisher/policy ./publisher/public"
	frozenCosign = "cosign AT KEY --key ./cosigners/ca/key --state ./cosigners/ca --policy ./publisher/policy "
)

func TestFrozen(t *testing.T) {
	t.Parallel()
	for _, version := range st.Must(os.ReadDir(frozenDir))(t) {
		t.Run(version.Name(), func(t *testing.T) { testFrozen(t, filepath.Join(frozenDir, version.Name())) })
	}
}

// testFrozen opens all that was stored, and has every role go on from it.
func testFrozen(t *testing.T, frozen string) {
	th := thaw(t, frozen)
	url, w := th.serve()
	th.expect(0, "4 releases (3 sealed)", frozenAudit)
	th.expectAnswers("./db-clubcard")
	th.expectAnswers("./db-cascade")
	th.expect(0, "omitted-revocation", "evidence verify --policy ./publisher/policy ./evidence/omitted-revocation-*")
	th.expect(0, "", "proof verify --policy ./publisher/policy ./ca.crl ./ca.crl.tlog-proof")

	// The witness's signature of release 4 is in the inbox.
	th.expect(0, "signed release 4", frozenCosign+url+" ./records")
	th.expect(0, "sealed release 4, signed by witness, ca", "seal KEY --dir ./publisher --window 0s")
	th.expect(0, "release 4", "update AT --db ./db-clubcard ./publisher/public")
	th.expectAnswers("./db-clubcard")

	th.expect(3, "release 5", "publish AT KEY --dir ./publisher --window 0s ./certificates/good-by-ct.pem")
	st.Check(t, w.Poll(t.Context()))
	th.expect(0, "signed release 5", frozenCosign+url+" ./records")
	th.expect(0, "sealed release 5", "seal KEY --dir ./publisher --window 0s")
	th.expect(0, "release 5", "update AT --db ./db-cascade ./publisher/public")
	th.expectAnswers("./db-cascade")
	th.expect(0, "5 releases (5 sealed)", frozenAudit+" --state ./auditor")
}

// TestNewerVersions gives each stored file a version from the future.
func TestNewerVersions(t *testing.T) {
	t.Parallel()
	const publish = "publish AT KEY --dir ./publisher --window 0s"
	for file, line := range map[string]string{
		"publisher/limelite.toml":       publish,
		"publisher/public/bundle":       "update AT --db ./db-cascade ./publisher/public",
		"db-clubcard/state":             "update AT --db ./db-clubcard ./publisher/public",
		"auditor/audit":                 frozenAudit + " --state ./auditor",
		"evidence/omitted-revocation-*": "evidence verify --policy ./publisher/policy ./evidence/omitted-revocation-*",
		"cosigners/ca/key.pub":          "cosigner add --dir ./publisher ./cosigners/ca/key.pub",
		"cosigners/ca/state":            frozenCosign + "URL ./records",
	} {
		th := thaw(t, filepath.Join(frozenDir, "v1"))
		name := st.Must(filepath.Glob(filepath.Join(th.dir, file)))(t)[0]
		data := st.Must(os.ReadFile(name))(t)
		newer := regexp.MustCompile(`^(limelite/[a-z-]+/v|version = )1`).ReplaceAll(data, []byte("${1}2"))
		st.Check(t, os.WriteFile(name, newer, 0o644))
		before := st.Snapshot(t, th.dir)
		server := httptest.NewServer(http.FileServer(http.Dir(th.dir + "/publisher/public")))
		th.expect(2, "upgrade", strings.Replace(line, "URL", server.URL, 1))
		server.Close()
		if !maps.Equal(before, st.Snapshot(t, th.dir)) {
			t.Errorf("%s: the refusal changed a file", file)
		}
	}
}
