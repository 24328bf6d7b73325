//go:build integration

package integration_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

const rangeSize = 1 << 14

// A fleet is a queue, CT logs whose heads stand still, and a new data folder, D.
// Each publisher has a copy of that, so all should make the same release.
type fleet struct {
	*natsServer
	logs    []*cttest.Log
	at      time.Time
	folders int
}

func newFleet(t testing.TB, entries int, protocols ...formats.CTProtocol) *fleet {
	f := &fleet{natsServer: startNATS(newShell(t)), at: time.Now().Truncate(time.Second)}
	now := f.at.Add(-2 * simpki.Day)
	ca := simpki.NewCA("CA", nil, now)
	var list []ct.Log
	for _, protocol := range protocols {
		log := cttest.New(t, string(protocol), func() time.Time { return now })
		cttest.Issue(ca, now, 47*simpki.Day, simpki.Profile{}, log).Revoke(now, simpki.KeyCompromise)
		// Signing each would take most of the time, so they differ only in a serial that is patched in.
		p := ca.Precertificate(now, 47*simpki.Day, simpki.Profile{})
		serial := bytes.Index(p.TBS, []byte(p.Issue().Serial))
		for i := range entries - 1 {
			binary.BigEndian.PutUint32(p.TBS[serial+4:], uint32(i))
			log.AddTBS(ca.Issuer, p.TBS)
			now = now.Add(time.Millisecond)
		}
		log.Set(cttest.Faults{Stale: 1})
		f.logs, list = append(f.logs, log), append(list, log.Describe(protocol))
	}
	now = f.at
	f.run(0, "created", "limelite init --dir D --origin example.com/webpki; cp nats-ca.pem nats-password D")
	f.write("D/logs.json", cttest.List(list...))
	f.write("ca.pem", simpki.PEM(ca.Self))
	f.write("ca.crl", ca.CRL(f.at, simpki.Day))
	return f
}

// A publishing is a run of limelite publish.
type publishing struct {
	*fleet
	dir            string
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
}

// publish starts a publisher in a new folder, with more lines in its config.
func (f *fleet) publish(config ...string) *publishing {
	f.folders++
	dir := fmt.Sprint("D", f.folders)
	f.run(0, "", "cp -r D "+dir)
	f.write(dir+"/limelite.toml", fmt.Appendf(nil, `origin = "example.com/webpki"
fetch = { retries = 0, rate = 10000 }
ct = { log_list = "logs.json" }
%s
`, strings.Join(config, "\n")))
	return f.publishIn(dir)
}

func (f *fleet) publishIn(dir string) *publishing {
	p := &publishing{fleet: f, dir: dir}
	p.cmd = f.command("exec limelite publish --json --dir " + dir + " --at " + f.at.Format(time.RFC3339) + " ca.pem ca.crl")
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	st.Check(f.t, p.cmd.Start())
	f.t.Cleanup(func() { killProcess(p.cmd) })
	return p
}

func (p *publishing) report() (r publisher.Report) {
	p.t.Helper()
	if err := p.cmd.Wait(); err != nil {
		p.t.Fatalf("%v: %s", err, &p.stderr)
	}
	st.Check(p.t, json.Unmarshal(p.stdout.Bytes(), &r))
	return r
}

// expect requires the release, and a warning with the given text. If that is
// empty, the workers must have read every range.
func (p *publishing) expect(release formats.Digest, warning string) {
	p.t.Helper()
	r, said := p.report(), p.stderr.String()
	if r.Digest != release || !strings.Contains(said, warning) || strings.Contains(said, "without workers") != (warning != "") {
		p.t.Fatalf("want release %s and the warning %q, got %s with %+v\n%s", release, warning, r.Digest, r.Logs, said)
	}
}

// stall calls start, and returns once each log hangs on the first request for a
// page in the middle of its second range.
func (f *fleet) stall(start func()) (resume func()) {
	f.t.Helper()
	reached, resumed := make(chan struct{}, len(f.logs)), make(chan struct{})
	for _, log := range f.logs {
		var taken atomic.Bool
		log.Set(cttest.Faults{Stale: 1, Rewrite: func(r string, body []byte) []byte {
			if (r == "tile/data/096" || strings.Contains(r, "start=24576&")) && !taken.Swap(true) {
				reached <- struct{}{}
				<-resumed
			}
			return body
		}})
	}
	resume = sync.OnceFunc(func() { close(resumed) })
	f.t.Cleanup(resume)
	start()
	for range f.logs {
		select {
		case <-reached:
		case <-time.After(time.Minute):
			f.t.Fatal("no worker reached the second range")
		}
	}
	return resume
}

// TestWorkers makes one release again and again, from a log of each protocol,
// while one thing after another fails.
func TestWorkers(t *testing.T) {
	const entries = 3*rangeSize + 500
	f := newFleet(t, entries, formats.StaticCT, formats.RFC6962)
	alone := f.publish().report()
	if len(alone.Logs) != 2 || slices.ContainsFunc(alone.Logs, func(l publisher.LogReport) bool { return l.Read != entries || l.Covered.IsZero() }) ||
		alone.Issuers[0].Certificates != 2*entries+1 { // with the CA's own
		t.Fatalf("%+v", alone)
	}
	var p *publishing
	start := func() { p = f.publish(f.queueTable) }
	step := func(name string) { t.Logf("%s: %s", time.Now().Format(time.TimeOnly), name) }

	step("no workers, a wrong password, and a worker that may not reach the logs")
	f.publish(f.queueTable, `patience = "200ms"`).expect(alone.Digest, "left 4 of its ranges to the publisher: no worker answered")
	f.publish(strings.Replace(f.queueTable, `"nats-password"`, `"policy"`, 1)).expect(alone.Digest, "Authorization Violation")
	f.run(2, "Authorization Violation", f.workerLine+" --password-file D/policy")
	f.run(2, "certificate", strings.Replace(f.workerLine, "--ca nats-ca.pem", "", 1))
	guarded := f.worker("--name guarded --jobs 16")
	f.publish(f.queueTable).expect(alone.Digest, "an address that is not public")
	st.Check(t, guarded.Process.Signal(syscall.SIGTERM))
	st.Check(t, guarded.Wait())
	f.expectEmpty(natsTasks, natsResults)

	step("one worker is killed in mid-range, and another is frozen and answers too late")
	// With one range out for each log, and one job each, both are in mid-range and have nothing else.
	killed, frozen := f.worker("--allow-private --jobs 1"), f.worker("--allow-private --jobs 1")
	resume := f.stall(func() { p = f.publish(f.queueTable, "ranges = 1") })
	killProcess(killed)
	st.Check(t, frozen.Process.Signal(syscall.SIGSTOP))
	resume()
	f.worker("--allow-private")
	p.expect(alone.Digest, "")
	st.Check(t, frozen.Process.Signal(syscall.SIGCONT))
	f.run(0, "clean", "limelite audit --policy D/policy "+p.dir+"/public")

	step("two publishers share three workers")
	f.worker("--allow-private --jobs 2")
	for _, p := range []*publishing{f.publish(f.queueTable), f.publish(f.queueTable, "ranges = 2")} {
		p.expect(alone.Digest, "")
	}
	f.expectEmpty(natsTasks, natsResults)

	step("the publisher is stopped, and then killed")
	resume = f.stall(start)
	st.Check(t, p.cmd.Process.Signal(syscall.SIGTERM))
	st.WantError(t, p.cmd.Wait(), "exit status 2")
	f.expectEmpty(natsTasks, natsResults)
	resume()
	resume = f.stall(start)
	killProcess(p.cmd)
	f.expectEmpty(natsTasks)
	resume()
	f.publishIn(p.dir).expect(alone.Digest, "")

	for _, meanwhile := range []string{"true", "rm -r nats-data"} {
		step("NATS is killed in mid-release, and started again after: " + meanwhile)
		resume = f.stall(start)
		f.crash(meanwhile)
		resume()
		p.expect(alone.Digest, "")
		f.expectEmpty(natsTasks)
	}
	step("done")
}

// BenchmarkWorkers compares the CPU time of the publisher's process with workers
// and without: for a release that only reads a log, since its issuer is not
// covered by CT, and for one that also builds shards and filters from it.
func BenchmarkWorkers(b *testing.B) {
	const entries = 32 * rangeSize
	cpu := func(p *publishing) float64 {
		return float64(p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime())
	}
	for _, protocol := range []formats.CTProtocol{formats.StaticCT, formats.RFC6962} {
		b.Run(string(protocol), func(b *testing.B) {
			f := newFleet(b, entries, protocol)
			f.worker("--allow-private")
			f.worker("--allow-private")
			for work, config := range map[string]string{"reading": `issuer = [{ certificate = "../ca.pem", no_ct = true }]`, "release": ""} {
				var with, without float64
				for range b.N {
					alone := f.publish(config)
					release := alone.report().Digest
					helped := f.publish(config, f.queueTable)
					helped.expect(release, "")
					with, without = with+cpu(helped), without+cpu(alone)
				}
				b.ReportMetric(with/without, work+"-with/without")
				b.ReportMetric(with/float64(b.N*entries), work+"-ns/entry")
			}
		})
	}
}
