package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/keys"
	"github.com/limelite-pki/limelite/internal/publish/policyfile"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// An audited is a world that the commands are run on.
type audited struct{ *st.World }

func (w audited) args(flags ...string) []string {
	return slices.Concat([]string{"audit", "--policy", w.Data.PolicyPath(), "--at", w.Now().Format(time.RFC3339)}, flags, []string{w.URL})
}

// expect runs a command, and requires a status and some text in its output.
func (w audited) expect(status int, text string, args []string) (stdout []byte) {
	w.T.Helper()
	var out, errs bytes.Buffer
	if got := run(w.T.Context(), args, nil, &out, &errs); got != status || !strings.Contains(out.String()+errs.String(), text) {
		w.T.Fatalf("%v: exit status %d, want %d and %q:\n%s%s", args, got, status, text, &out, &errs)
	}
	return out.Bytes()
}

// hide makes the next release a lie, and returns the serial that it hides.
func (w audited) hide() formats.Serial {
	c := w.Issue(1, 0)[0]
	c.Revoke(w.Now(), simpki.KeyCompromise)
	w.Hide(w.CA.Issuer, c.Serial)
	return c.Serial
}

func TestAuditAndEvidence(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := audited{st.New(t)}
	w.expect(3, "inconclusive no-release", w.args())
	mistake := w.Issue(5, 0)[0]
	mistake.Revoke(w.Now(), simpki.Superseded)
	w.Publish(w.Everything()...)
	w.expect(0, "clean: "+st.Origin+" has 1 release (1 sealed)", w.args())
	w.Advance(time.Hour)
	mistake.Restore()
	w.Publish(w.Everything()...)
	w.expect(0, "note ca-vanished-serial", w.args())
	w.expect(0, "only the answers", w.args("--max-lag", "2d", "--issuer", w.CA.Issuer.String()))
	for _, refused := range [][]string{{"--metrics", "127.0.0.1:0"}, {"--key", "key"}, {"--ct", "0"}, {"--interval", "0s"}, {"--webhook", "hook"}, {"--max-lag", "0s"}, {"--max-lag", "-1h"}, {"--submit", w.URL}} {
		w.expect(2, refused[0][2:], w.args(refused...))
	}

	serial, state := w.hide(), t.TempDir()
	w.Publish(w.Everything()...)
	w.expect(1, "this can be proved", w.args("--state", state))
	var report struct {
		Verdict  auditor.Verdict
		Findings []auditor.Finding
	}
	st.Check(t, json.Unmarshal(w.expect(1, "", w.args("--state", state, "--json", "--evidence", t.TempDir())), &report))
	f := report.Findings[0]
	if report.Verdict != auditor.Misbehaviour || f.Serial != serial || f.Issuer != w.CA.Issuer || f.Release != 3 {
		t.Fatalf("%+v", report)
	}

	w.Close()
	w.expect(2, "limelite: ", w.args())
	verify := func(args ...string) []string {
		return append([]string{"evidence", "verify", "--policy", w.Data.PolicyPath()}, args...)
	}
	w.expect(0, "holds for "+st.Origin+": "+f.String(), verify(f.Evidence))
	w.expect(0, `"holds": true`, verify("--json", f.Evidence))
	w.expect(1, "does not hold", verify("--policy", st.New(t).Data.PolicyPath(), f.Evidence))
	w.expect(0, f.Evidence+": holds for ", verify(f.Evidence, f.Evidence))
	w.expect(1, f.Evidence+": holds for ", verify(w.Data.PolicyPath(), f.Evidence))
	data := st.Must(os.ReadFile(f.Evidence))(t)
	altered := slices.Clone(data)
	altered[len(data)/2] ^= 1
	for _, path := range w.Files(altered, data[:len(data)-1], nil, w.Policy()) {
		w.expect(1, "does not hold", verify(path))
		w.expect(1, " (in "+path+")", verify(path))
		w.expect(1, `"holds": false`, verify("--json", path))
	}
	w.expect(2, "missing", verify(filepath.Join(w.Dir, "missing")))
}

func TestAuditWatch(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	w.Issue(5, 0)
	w.Publish(w.Everything()...)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	output, writer := io.Pipe()
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, w.args("--watch", "--interval", "20ms", "--metrics", "127.0.0.1:0"), nil, writer, writer)
		_ = writer.Close()
	}()
	lines := bufio.NewScanner(output)
	await := func(prefix string) string {
		t.Helper()
		for lines.Scan() {
			if rest, ok := strings.CutPrefix(lines.Text(), prefix); ok {
				return rest
			}
		}
		t.Fatalf("no line starts with %q", prefix)
		return ""
	}
	url := await("metrics are at ")
	expect := func(want ...string) {
		t.Helper()
		resp := st.Must(http.DefaultClient.Do(st.Must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))(t)))(t) //nolint:bodyclose // it is, below
		body := string(st.Must(io.ReadAll(resp.Body))(t))
		st.Check(t, resp.Body.Close())
		for _, line := range want {
			if !strings.Contains(body, "\nlimelite_audit_"+line+"\n") {
				t.Errorf("no %q in:\n%s", line, body)
			}
		}
	}
	await("clean: ")
	expect("findings 0", "release 1", "failed_passes_total 0")
	w.hide()
	w.Publish(w.Everything()...)
	await("misbehaviour: " + st.Origin + " has 2 releases (2 sealed)")
	expect("findings 3", "release 2", "inconclusive 0")
	stop()
	st.Must(io.Copy(io.Discard, output))(t)
	if got := <-status; got != 0 {
		t.Errorf("exit status %d after an interrupt", got)
	}
}

func TestAuditWithKey(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := audited{st.New(t)}
	key := filepath.Join(t.TempDir(), "key")
	card := st.Must(keys.Keygen(key, "auditor", formats.RoleAuditor, keys.Options{ConfigDir: filepath.Join(w.Dir, "age")}))(t)
	st.Must(policyfile.Enrol(t.Context(), w.Data, card, 1))(t)
	args := w.args("--key", key, "--identity", filepath.Join(w.Dir, "age", "identity.txt"), "--state", t.TempDir())
	round := func(status int, text string, sealed bool) {
		t.Helper()
		if st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything()}))(t).Sealed != nil {
			t.Fatal("sealed without the auditor")
		}
		w.expect(status, text, args)
		if got := st.Must(w.Finish(t.Context()))(t).Sealed != nil; got != sealed {
			t.Fatalf("sealed: %t, want %t", got, sealed)
		}
	}
	w.Issue(5, 0)
	round(3, "signed", true) // nothing is sealed yet
	round(0, "signed", true)

	// With both keys it signs for the clients of the policy from before, too.
	before, next := w.Policy(), filepath.Join(t.TempDir(), "next")
	st.Must(keys.Keygen(next, "auditor", formats.RoleAuditor, keys.Options{ConfigDir: filepath.Join(w.Dir, "age")}))(t)
	w.expect(0, "auditor", []string{"cosigner", "rotate", "--dir", string(w.Data), next + ".pub"})
	args = append(args, "--key", next, "--old-key", key)
	round(0, "signed", true)
	if db := st.Must(w.Update(t.Context(), "older", before))(t); db.Info().Release != 3 {
		t.Fatalf("%+v", db.Info())
	}
	w.hide()
	round(1, "refusing release 4", false)
}
