//go:build integration

package integration_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/testing/trilogtest"
)

// A cluster is Trillian on PostgreSQL.
type cluster struct {
	postgres, server, signer *daemon
	address, psql, uri       string
}

func startTrillian(t *testing.T) *cluster {
	postgres, bin := postgresPrograms(t), t.TempDir()
	// The tags leave out the other databases, and Kubernetes. No etcd is needed.
	goInTools(t, "trillian", "build", "-tags", "postgresql,etcd", "-o", bin+"/", "tool")
	source := goInTools(t, "trillian", "list", "-m", "-f", "{{.Dir}}", "github.com/google/trillian")
	c := &cluster{address: unusedAddress(t), psql: filepath.Join(postgres, "psql")}
	c.postgres, c.uri = startPostgres(t, postgres, filepath.Join(source, "storage", "postgresql", "schema", "storage.sql"))
	start := func(name, address string, args ...string) *daemon {
		args = append(args, "--storage_system=postgresql", "--quota_system=noop", "--postgresql_uri="+c.uri, "--rpc_endpoint="+address, "--http_endpoint=")
		return (&daemon{t: t, ready: accepts(address), command: func() *exec.Cmd { return exec.Command(filepath.Join(bin, name), args...) }}).launch()
	}
	c.server = start("trillian_log_server", c.address)
	c.signer = start("trillian_log_signer", unusedAddress(t), "--force_master", "--sequencer_interval=20ms", "--pre_election_pause=10ms")
	return c
}

func TestTrillian(t *testing.T) {
	c := startTrillian(t)
	t.Run("kills", func(t *testing.T) { testKills(t, c) })
	t.Run("large release", func(t *testing.T) { testLargeRelease(t, c) })
	t.Run("conformance", func(t *testing.T) { trilogtest.Conformance(t, c.address, 1300) })
	t.Run("sharing", func(t *testing.T) { trilogtest.Sharing(t, c.address) })
}

// testLargeRelease has PostgreSQL plan by the statistics of a small database.
func testLargeRelease(t *testing.T, c *cluster) {
	small, site := trilogtest.NewSite(t, c.address, trilogtest.NewKey(t)).Moved(), trilogtest.NewSite(t, c.address, trilogtest.NewKey(t)).Moved()
	st.Check(t, small.Append(0, trilogtest.Numbered("input", 1300)...))
	st.Check(t, exec.CommandContext(t.Context(), c.psql, "-Xqc", "ANALYZE", c.uri).Run())
	st.Check(t, site.Append(0, trilogtest.Numbered("input", 64_000)...))
}

// A deployment is a publisher in D with a bucket, its CA, and a client.
type deployment struct {
	*shell
	s3      *s3Server
	source  string
	ca      *simpki.CA
	release uint64 // the client's
}

const s3Credentials = "export AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=secret; "

// revoke has the CA revoke one more certificate, which is then in revoked.pem.
func (d *deployment) revoke() {
	now := time.Now().Add(-time.Minute)
	c := d.ca.Issue(now, simpki.Day)
	c.Revoke(now, simpki.KeyCompromise)
	d.write("revoked.pem", simpki.PEM(c))
	d.write("pki/all.pem", simpki.PEM(d.ca.Issued...))
	d.write("pki/ca.crl", d.ca.CRL(now, simpki.Day))
}

// update returns the release that a client of the bucket now has.
func (d *deployment) update() uint64 {
	d.t.Helper()
	var info struct{ Release uint64 }
	st.Check(d.t, json.Unmarshal([]byte(d.run(0, "", "limelite update --db DB --policy D/policy "+d.source+" >/dev/null; limelite status --db DB --json")), &info))
	return info.Release
}

// advanced requires a later release with the last revocation, and a clean log in
// which the releases count up from one.
func (d *deployment) advanced() {
	d.t.Helper()
	before := d.release
	if d.release = d.update(); d.release <= before {
		d.t.Fatalf("the client still has release %d", before)
	}
	d.run(1, "revoked", "limelite check --db DB revoked.pem")
	d.run(0, "clean", "limelite audit --state audited --policy D/policy "+d.source)
	ctx, source, number := d.t.Context(), st.Must(public.Open(d.source, nil))(d.t), uint64(0)
	c := st.Must(verify.ReadCheckpoint(st.Must(source.File(ctx, public.CheckpointPath, public.MaxStatement))(d.t)))(d.t)
	for leaf, err := range source.Tree(ctx, c.Tree).Leaves(0) {
		if st.Check(d.t, err); leaf.Kind != formats.KindRelease {
			continue
		}
		if number++; st.Must(blob.Parse(ctx, source, leaf.Ref, formats.ParseRelease))(d.t).Number != number {
			d.t.Fatalf("entry %d is not release %d", leaf.Index, number)
		}
	}
}

// interrupt starts a publish in D, and calls do before its first write to a path with
// the text. It returns the output and the error of the publish.
func (d *deployment) interrupt(text string, do func(publisher *os.Process)) (string, error) {
	d.t.Helper()
	d.revoke()
	var out strings.Builder
	cmd, started, done := d.command(s3Credentials+"exec limelite publish --dir D"), make(chan struct{}), make(chan struct{})
	d.s3.trap.Store(&s3Trap{text, func() { <-started; do(cmd.Process); close(done) }})
	cmd.Stdout, cmd.Stderr = &out, &out
	st.Check(d.t, cmd.Start())
	close(started)
	err := cmd.Wait()
	if d.s3.trap.Swap(nil) != nil {
		d.t.Fatalf("publish wrote no %s: %s", text, &out)
	}
	<-done
	return out.String(), err
}

func testKills(t *testing.T, c *cluster) {
	d := &deployment{shell: newShell(t), s3: startS3(t), ca: simpki.NewCA("Example CA", nil, time.Now().Add(-time.Hour))}
	d.source = d.s3.bucket + "/log"
	limelite := func(want, args string) string { t.Helper(); return d.run(0, want, s3Credentials+"limelite "+args) }
	publish := func() { t.Helper(); limelite("sealed", "publish --dir D"); d.advanced() }

	// The log starts in its folder, and its client stays with it through both moves.
	limelite("created", "init --dir D --origin example.com/revocations")
	d.write("D/limelite.toml", fmt.Appendf(nil, `origin = "example.com/revocations"
inputs = ["../pki"]
schedule = "1h"
window = "0s"
formats = ["cascade"]
[bucket]
url = %q
[trillian]
address = %q
timeout = "3s"
`, d.source, c.address))
	d.revoke()
	publish()
	root := func() string { return strings.TrimSpace(d.run(0, "", "sed -n 3p D/public/checkpoint")) }
	limelite("root "+root(), "move --dir D --to trillian")
	publish()

	// Before the inputs' leaves, between the release and its seal, and before the bundle.
	for _, k := range []struct {
		name   string
		victim *daemon // nil for the publisher
		at     []string
	}{
		{"PostgreSQL", c.postgres, []string{"/blobs/", "/checkpoint"}},
		{"the log server", c.server, []string{"/blobs/", "/checkpoint"}},
		{"the signer", c.signer, []string{"/checkpoint"}},
		{"the S3 server", d.s3.daemon, []string{"/checkpoint", "/bundle"}},
		{"the publisher", nil, []string{"/blobs/", "/checkpoint", "/bundle"}},
	} {
		for _, at := range k.at {
			out, err := d.interrupt(at, func(publisher *os.Process) {
				if k.victim == nil {
					_ = publisher.Kill()
				} else {
					k.victim.kill()
				}
			})
			if t.Logf("without %s at %s: %v: %s", k.name, at, err, out); err == nil {
				t.Fatal("publish did not fail")
			}
			if k.victim != nil {
				k.victim.start()
			}
			if got := d.update(); got != d.release {
				t.Fatalf("the client has release %d, and had %d", got, d.release)
			}
			publish()
		}
	}

	// A primary that was paused wakes after another has used its number.
	d.run(0, "joined", s3Credentials+"mkdir S; cp D/limelite.toml D/policy D/log.key S; limelite join --dir S")
	var other error
	out, err := d.interrupt("/blobs/", func(*os.Process) { other = d.command(s3Credentials + "limelite publish --dir S").Run() })
	if st.Check(t, other); err == nil || !strings.Contains(out, "another publisher") {
		t.Fatalf("the primary ends with %v: %s", err, out)
	}
	d.advanced()

	testStandby(t, d)
	limelite("the log is in Trillian", "recover --dir D; rm -r D/public; limelite recover --dir D; limelite move --dir D --to trillian --new-tree; cp D/limelite.toml S; rm -r S/public; limelite join --dir S")
	publish()
	limelite("root "+root(), "move --dir D --to folder")
	d.run(2, "the log has left", s3Credentials+"limelite publish --dir S")
	d.revoke()
	publish()
	limelite("clean", "audit --policy D/policy "+d.source)
	limelite("sealed", "init --dir N --origin example.com/new --trillian "+c.address+"; grep '^tree = ' N/limelite.toml; limelite publish --dir N pki")
}

// testStandby kills the primary between a release and its seal. The standby must seal
// that release, and make the next.
func testStandby(t *testing.T, d *deployment) {
	_, err := d.interrupt("/checkpoint", func(primary *os.Process) { _ = primary.Kill() })
	st.WantError(t, err, "killed")
	serve := func(awaited string) {
		cmd := d.command(s3Credentials + "exec limelite serve --dir S --listen 127.0.0.1:0 --standby 1s 2>&1")
		lines := bufio.NewScanner(st.Must(cmd.StdoutPipe())(t))
		st.Check(t, cmd.Start())
		defer time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
		for lines.Scan() {
			if t.Log(lines.Text()); strings.Contains(lines.Text(), awaited) {
				_ = cmd.Process.Signal(syscall.SIGTERM)
			}
		}
		st.Check(t, cmd.Wait())
		d.advanced()
	}
	serve("sealed the release that was left open")
	d.revoke()
	d.run(0, "", `sed 's/^schedule.*/schedule = "2s"/' D/limelite.toml > S/limelite.toml`)
	serve("sealed release")
}
