//go:build integration

package integration_test

import (
	"fmt"
	"log/slog"
	"maps"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/logserver"
)

// firstRelease is the commit of the last limelite that knew only rules 1.
const firstRelease = "7b43e7c9f891ca2de625caa2e184a6401e159e6f"

// buildFirstRelease puts that limelite on the shell's PATH as "old". It needs a
// clone with the whole history.
func (s *shell) buildFirstRelease() {
	build := exec.CommandContext(s.t.Context(), "sh", "-ec", `git archive -o "$2/source.tar" "$1"
		cd "$2"; tar -xf source.tar; go build -o "$3" ./cmd/limelite`, "sh", firstRelease, s.t.TempDir(), filepath.Join(s.dir, "bin", "old"))
	build.Dir = "../../.."
	if out, err := build.CombinedOutput(); err != nil {
		s.t.Fatalf("building %s: %v: %s", firstRelease, err, out)
	}
}

// An oldLog is a log that the old binary has set up, with a client, a CA and an
// auditor.
type oldLog struct {
	*shell
	ca      *simpki.CA
	url     string
	now     time.Time
	release int
}

func newOldLog(t *testing.T, now time.Time) *oldLog {
	d := &oldLog{shell: newShell(t), ca: simpki.NewCA("Example CA", nil, now), now: now}
	d.buildFirstRelease()
	d.write("ca.pem", simpki.PEM(d.ca.Self))
	d.run(0, "", `old init --dir D --origin example.com/revocations
		old keygen --role ca --name ca --out ca.key
		old cosigner add --dir D --issuer ca.pem ca.key.pub`)
	server := httptest.NewServer(logserver.NewHandler(filepath.Join(d.dir, "D"), slog.New(slog.DiscardHandler)))
	t.Cleanup(server.Close)
	d.url = server.URL
	return d
}

func (d *oldLog) at() string { return " --at " + d.now.Format(time.RFC3339) + " " }

// propose has the new binary log a release with the CA's present CRL, and more arguments.
func (d *oldLog) propose(more string) {
	d.t.Helper()
	d.now = d.now.Add(time.Second)
	d.release++
	d.write("pki/issued.pem", simpki.PEM(d.ca.Issued...))
	d.write("pki/ca.crl", d.ca.CRL(d.now, simpki.Day))
	d.run(3, fmt.Sprint("release ", d.release), "limelite publish --dir D --window 0s"+d.at()+"pki "+more)
	// The verifiers accept each new anchor, and never hear of min-rules.
	d.run(0, "", "grep -v ^min-rules D/policy > policy")
}

func (d *oldLog) cosign(binary string) string {
	return binary + " cosign --key ca.key --policy policy --state CA" + d.at() + d.url + " pki"
}

func (d *oldLog) update(binary string) string {
	return binary + " update --db DB --policy policy" + d.at() + d.url
}

func (d *oldLog) audit(binary string) string {
	return binary + " audit --policy policy --state AUDIT --evidence EVIDENCE" + d.at() + d.url
}

// seal has a binary sign the open release as the CA, and the new one seal it.
func (d *oldLog) seal(binary string) {
	d.t.Helper()
	d.run(0, fmt.Sprint("signed release ", d.release), d.cosign(binary))
	d.run(0, fmt.Sprint("sealed release ", d.release), "limelite seal --dir D --window 0s")
}

// follow has a binary take the last release as the client and as the auditor.
func (d *oldLog) follow(binary string) {
	d.t.Helper()
	d.run(0, fmt.Sprint("release ", d.release), d.update(binary))
	d.run(0, fmt.Sprintf("(%d sealed)", d.release), d.audit(binary))
}

// expect requires a binary's answer for each certificate.
func (d *oldLog) expect(binary, want string, certificates ...*simpki.Certificate) {
	d.t.Helper()
	for _, c := range certificates {
		d.write("asked.pem", simpki.PEM(c, c.CA.Self))
		d.run(map[string]int{"revoked": 1, "unknown": 3}[want], want, binary+" check --db DB"+d.at()+"asked.pem")
	}
}

// fieldInputs returns the arguments that publish a row of the field's cases.
func fieldInputs(t *testing.T, row map[string]string) string {
	args := []string{"--list-issuer"}
	for _, name := range append([]string{row["issuer"], row["issuer"], row["certificate"]}, strings.Split(row["other_inputs"], ",")...) {
		args = append(args, "'"+shareddata.Path(t, "field", name)+"'")
	}
	return strings.Join(args, " ")
}

// TestFirstReleaseFollows has the old binary verify all that the new one publishes
// under rules 1, stop at the upgrade, and hand its state over.
func TestFirstReleaseFollows(t *testing.T) {
	t.Parallel()
	field := shareddata.Table(t, "field", "cases.tsv")
	d := newOldLog(t, st.Must(time.Parse(time.RFC3339, field[0]["at"]))(t))
	issue := func(ca *simpki.CA) *simpki.Certificate { return ca.Issue(d.now, 90*simpki.Day) }
	good, revoked, held, vanished, late := issue(d.ca), issue(d.ca), issue(d.ca), issue(d.ca), issue(d.ca)
	other := simpki.NewCA("Other CA", nil, d.now)
	removed := issue(other)
	removed.Revoke(d.now, simpki.KeyCompromise)
	d.write("other.pem", simpki.PEM(other.Self))
	d.write("other/issued.pem", simpki.PEM(other.Issued...))
	d.write("other/ca.crl", other.CRL(d.now, simpki.Day))
	release := func(binary, more string) {
		t.Helper()
		d.propose(more)
		d.seal(binary)
		d.follow(binary)
	}

	held.Revoke(d.now, simpki.Hold)
	vanished.Revoke(d.now, simpki.KeyCompromise)
	release("old", "other")
	d.expect("old", "revoked", held, vanished, removed)
	d.expect("old", "good", good, revoked)

	held.Restore()
	revoked.Revoke(d.now, simpki.Superseded)
	release("old", "--complete")
	for _, row := range field {
		release("old", fieldInputs(t, row))
	}
	release("old", "--remove other.pem")
	vanished.Restore()
	release("old", "")
	d.run(0, "clean", "old audit --policy policy"+d.at()+d.url)
	sameAnswers := func(binary string) {
		t.Helper()
		d.expect(binary, "good", good, held)
		d.expect(binary, "revoked", revoked, vanished)
		d.expect(binary, "unknown", removed)
	}
	sameAnswers("old")

	d.run(0, "verifiers must be upgraded first", "limelite upgrade --dir D")
	late.Revoke(d.now, simpki.KeyCompromise)
	d.propose("")
	state := func() map[string]formats.Digest {
		files := st.Snapshot(t, filepath.Join(d.dir, "CA"))
		maps.Copy(files, st.Snapshot(t, filepath.Join(d.dir, "DB")))
		return files
	}
	before := state()
	d.run(2, "so upgrade it", d.cosign("old"))
	if !maps.Equal(before, state()) {
		t.Error("the old CA changed its state when it stopped")
	}
	d.seal("limelite")
	before = state()
	d.run(2, "so upgrade it", d.update("old"))
	if !maps.Equal(before, state()) {
		t.Error("the old client changed its database when it stopped")
	}
	// The auditor notes the new checkpoint, and stays before the release.
	for range 2 {
		out := d.run(3, "so upgrade it", d.audit("old"))
		if !strings.Contains(out, fmt.Sprintf("(%d sealed)", d.release-1)) || len(st.Snapshot(t, filepath.Join(d.dir, "EVIDENCE"))) > 0 {
			t.Errorf("the old auditor went past the upgrade, or left evidence:\n%s", out)
		}
	}
	sameAnswers("old")
	d.expect("old", "good", late)

	d.follow("limelite")
	release("limelite", "")
	sameAnswers("limelite")
	d.expect("limelite", "revoked", late)
}
