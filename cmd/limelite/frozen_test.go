package main

import (
	"bytes"
	"errors"
	"fmt"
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

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/keys/keyuse"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logstore/logstate"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/internal/publish/recovery"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/witness"
)

// frozenDir has a folder for each format version that was released. They never change.
const frozenDir = "../../testdata/frozen"

var (
	frozenFormats = []string{"clubcard", "cascade", "vacuum"} // each has a database
	frozenMark    = logstate.Mark{Version: 1, Tree: 7, Leaving: "here"}
)

// frozenNote is named for a folder that is the same on every machine.
func frozenNote(dir string) recovery.Note {
	return recovery.NoteIn(filepath.Join(dir, "notes"), "/nowhere/public", st.Origin)
}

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

// args splits a command line, in which ./ is the copy.
func (th thawed) args(line string) []string {
	args := strings.Fields(strings.NewReplacer("AT", "--at "+th.now.Format(time.RFC3339), "KEY", "--identity ./age/identity.txt").Replace(line))
	for i, arg := range args {
		if name, ok := strings.CutPrefix(arg, "./"); ok {
			args[i] = st.Must(filepath.Glob(filepath.Join(th.dir, name)))(th.t)[0]
		}
	}
	return args
}

// expect runs a command line, and requires a status and some text in its output.
func (th thawed) expect(status int, text, line string) {
	th.t.Helper()
	var out bytes.Buffer
	if got := run(th.t.Context(), th.args(line), nil, &out, &out); got != status || !strings.Contains(out.String(), text) {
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
	th.openLooseFiles()
	url, w := th.serve()
	th.expect(0, "4 releases (3 sealed)", frozenAudit)
	for _, format := range frozenFormats {
		th.expectAnswers("./db-" + format)
	}
	th.expectProofs()
	th.expect(0, " 0 fetched", "inputs AT --policy ./publisher/policy --issuer ./publisher/declared.pem ./publisher/public ./inputs")

	// The witness's signature of release 4 is in the inbox.
	th.expect(0, "signed release 4", frozenCosign+url+" ./records")
	th.expect(0, "sealed release 4, signed by witness, ca", "seal KEY --dir ./publisher --window 0s")
	th.applyDeltas(2, false)
	th.applyDeltas(4, true)
	for _, format := range frozenFormats {
		th.expect(0, "release 4", "update AT --db ./db-"+format+" ./publisher/public")
		th.expect(1, "revoked", "check AT --db ./db-"+format+" ./revoked-in-4.pem")
	}
	th.expect(0, "exported release 4", "export AT --db ./db-clubcard --format upki ./export")

	th.release("release 5", url, w)
	audit := frozenAudit + " --state ./auditor"
	if _, err := os.Stat(filepath.Join(frozen, "receipt")); err == nil { // v1 has none
		audit += " --receipt ./receipt"
	}
	th.expect(0, "5 releases (5 sealed)", audit)
	th.expect(0, "quantum", "cosigner add --dir ./publisher --url "+url+" ./cosigners/quantum/key.pub")
}

// TestFrozenCrossesTheUpgrade moves the log of the first version to the newest
// rules, with its last release sealed first or left open.
func TestFrozenCrossesTheUpgrade(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for name, sealed := range map[string]int{"open": 3, "sealed": 4} {
		t.Run(name, func(t *testing.T) {
			th := thaw(t, filepath.Join(frozenDir, "v1"))
			url, w := th.serve()
			if name == "sealed" {
				th.expect(0, "signed release 4", frozenCosign+url+" ./records")
				th.expect(0, "sealed release 4", "seal KEY --dir ./publisher --window 0s")
			}
			th.expect(0, "verifiers must be upgraded first", "upgrade --dir ./publisher")
			for _, number := range []int{5, 6} {
				th.release(fmt.Sprint("release ", number), url, w)
				if r := th.bundled(uint64(number)); r.Rules != 2 {
					t.Fatalf("release %d follows rules %d", number, r.Rules)
				}
				sealed++
				th.expect(0, fmt.Sprintf("%d releases (%d sealed)", number, sealed), frozenAudit+" --state ./auditor")
			}
			th.applyDeltas(6, true)
			th.expectProofs()
			th.expect(0, "exported release 6", "export AT --db ./db-clubcard --format upki ./export")
			th.expect(0, "clean", frozenAudit)
		})
	}
}

// release makes the named release, which every cosigner must sign, and which must
// give each database the same answers as release 4.
func (th thawed) release(name, url string, w *witness.Witness) {
	th.t.Helper()
	th.expect(3, name, "publish AT KEY --dir ./publisher --window 0s ./certificates/good-by-ct.pem")
	st.Check(th.t, w.Poll(th.t.Context()))
	th.expect(0, "signed "+name, frozenCosign+url+" ./records")
	th.expect(0, "sealed "+name+", signed by witness, ca", "seal KEY --dir ./publisher --window 0s")
	for _, format := range frozenFormats {
		th.expect(0, name, "update AT --db ./db-"+format+" ./publisher/public")
		th.expectAnswers("./db-" + format)
		th.expect(1, "revoked", "check AT --db ./db-"+format+" ./revoked-in-4.pem")
	}
}

// expectProofs verifies the stored evidence, and the proof that a CRL is logged.
func (th thawed) expectProofs() {
	th.t.Helper()
	for _, code := range []string{"omitted-revocation", "split-view"} {
		th.expect(0, code, "evidence verify --policy ./publisher/policy ./evidence/"+code+"-*")
	}
	th.expect(0, "", "proof verify --policy ./publisher/policy ./ca.crl ./ca.crl.tlog-proof")
}

// bundled returns a sealed release.
func (th thawed) bundled(number uint64) *formats.Release {
	source := public.Folder(th.dir + "/publisher/public")
	return st.Must(source.Bundle(th.t.Context(), public.BundlePath(number)))(th.t).Release
}

// applyDeltas applies a release's delta in each format. An update does not show
// that one can be read, since it falls back on the full filter.
func (th thawed) applyDeltas(number uint64, tuned bool) {
	t, source := th.t, public.Folder(th.dir+"/publisher/public")
	blob := func(ref formats.Ref) []byte {
		return st.Must(os.ReadFile(source.Where(public.BlobPath(ref.Digest))))(t)
	}
	r := th.bundled(number)
	base := st.Must(formats.ParseRelease(blob(r.Base)))(t)
	if r.Parameters.IsZero() == tuned {
		t.Errorf("release %d has the parameters %v", number, r.Parameters)
	}
	var issuers []formats.Issuer
	for _, row := range st.Must(formats.ParseIssuers(blob(r.Issuers.Full)))(t) {
		issuers = append(issuers, row.Issuer)
	}
	for _, name := range frozenFormats {
		format := st.Must(registry.Format(name))(t)
		before, _ := base.Filter(formats.ChannelAll, name)
		after, _ := r.Filter(formats.ChannelAll, name)
		want := after.Full
		if format.Layered() {
			want = after.Delta
		}
		if got := st.Must(format.Expand(blob(before.Full), blob(after.Download()), issuers))(t); formats.RefOf(got) != want {
			t.Errorf("the %s delta of release %d gives other bytes", name, number)
		}
	}
}

// openLooseFiles reads what no command of testFrozen does.
func (th thawed) openLooseFiles() {
	t := th.t
	if !keyuse.Releases([]string{th.dir + "/cosigners/ca/key"}, st.Origin).Begun() ||
		!keyuse.Checkpoints([]string{th.dir + "/cosigners/witness/key"}, st.Origin).Begun() {
		t.Error("a key's use is forgotten")
	}
	key := st.Must(keys.Read(th.dir+"/cosigners/quantum/key", keys.Options{ConfigDir: th.dir + "/age"}))(t)
	st.Must(fnote.NewSignerForCosignatureV1(key.Note))(t)
	if mark := st.Must(logstate.ReadMark(th.dir + "/in-trillian"))(t); mark == nil || *mark != frozenMark {
		t.Errorf("the mark of a log in Trillian reads %+v", mark)
	}
	policy, _, err := datadir.ReadPolicy(th.dir + "/publisher/policy")
	st.Check(t, err)
	folder := recovery.Folder{
		Dir: th.dir + "/publisher/public", Origin: st.Origin, Note: frozenNote(th.dir), Policy: policy, Logger: slog.New(slog.DiscardHandler),
	}
	if _, err := folder.Restore(t.Context(), nil, true); !errors.Is(err, recovery.ErrStale) {
		t.Errorf("with the note of a longer log: %v", err)
	}
}

// newestVersion returns the last version of a format that this build reads.
func newestVersion(format string) int {
	for version := 1; ; version++ {
		if _, err := envelope.Cut([]byte(envelope.HeaderOf(format, version+1)), format); err != nil {
			return version
		}
	}
}

// TestNewerVersions gives each stored file a version from the future.
func TestNewerVersions(t *testing.T) {
	t.Parallel()
	th := thaw(t, filepath.Join(frozenDir, "v1"))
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
		name := st.Must(filepath.Glob(filepath.Join(th.dir, file)))(t)[0]
		data := st.Must(os.ReadFile(name))(t)
		header := regexp.MustCompile(`^(limelite/([a-z-]+)/v|version = )1`).FindSubmatch(data)
		newer := fmt.Appendf(nil, "%s%d%s", header[1], newestVersion(string(header[2]))+1, data[len(header[0]):])
		st.Check(t, os.WriteFile(name, newer, 0o644))
		before := st.Snapshot(t, th.dir)
		server := httptest.NewServer(http.FileServer(http.Dir(th.dir + "/publisher/public")))
		th.expect(2, "upgrade", strings.Replace(line, "URL", server.URL, 1))
		server.Close()
		if !maps.Equal(before, st.Snapshot(t, th.dir)) {
			t.Errorf("%s: the refusal changed a file", file)
		}
		st.Check(t, os.WriteFile(name, data, 0o644))
	}
}
