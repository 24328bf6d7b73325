//go:build integration

package integration_test

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestFirefox takes certificates from a CT log through publish, update and export
// to a real Firefox, which is set up as docs/guides/enforcing.md says.
func TestFirefox(t *testing.T) {
	if !isolated(t, "firefox-esr", "certutil") {
		return
	}
	var clock atomic.Int64 // of the CAs, the log and the publisher, and behind Firefox's
	clock.Store(time.Now().Add(-6 * time.Hour).Unix())
	now := func() time.Time { return time.Unix(clock.Load(), 0) }
	sh, log, root := newShell(t), cttest.New(t, "Log", now), simpki.NewCA("Root", nil, now())
	ca, late, silent := simpki.NewCA("CA", root, now()), simpki.NewCA("Late CA", root, now()), simpki.NewCA("Silent CA", root, now())
	issue := func(ca *simpki.CA) *simpki.Certificate {
		return cttest.Issue(ca, now(), 30*simpki.Day, simpki.Profile{}, log)
	}
	sh.run(0, "created", "limelite init --dir D --origin example.com/firefox")
	sh.write("logs.json", cttest.List(log.Describe(formats.StaticCT)))
	sh.write("D/limelite.toml", []byte("origin = \"example.com/firefox\"\n[fetch]\nrate = 10000\n[ct]\nlog_list = \"../logs.json\"\n"))
	release := func(want string, cas ...*simpki.CA) {
		t.Helper()
		clock.Add(3600)
		for _, ca := range cas {
			sh.write("pki/"+ca.Name+".pem", simpki.PEM(ca.Self))
			sh.write("pki/"+ca.Name+".crl", ca.CRL(now(), simpki.Day))
		}
		sh.run(0, "sealed", "limelite publish --dir D pki --at "+now().Format(time.RFC3339))
		sh.run(0, "verified", "limelite update --db DB --policy D/policy D/public")
		sh.run(0, want, "limelite export --db DB --format firefox out")
	}

	// The CA with no CRL is left out, so each file is one that the export rewrote.
	sh.write("pki/silent.pem", simpki.PEM(silent.Self))
	good, inFull, inDelta, held, inGap := issue(ca), issue(ca), issue(ca), issue(ca), issue(silent)
	inFull.Revoke(now(), simpki.KeyCompromise)
	held.Revoke(now(), simpki.Hold)
	for i := range 2400 { // enough that a delta is the shorter download
		if c := issue(ca); i%2 == 0 {
			c.Revoke(now(), simpki.Superseded)
		}
	}
	tooEarly := issue(late)
	release("left out: Silent CA", root, ca)
	sh.run(0, "", "mv out first")

	firefox := startFirefox(t, sh, root)
	expect := func(want string, certificates map[string]*simpki.Certificate) {
		t.Helper()
		for name, c := range certificates {
			if got := firefox.visit(serveSite(t, c)); got != want {
				t.Errorf("the site that is %s gives %q, want %q", name, got, want)
			}
		}
	}
	type sites = map[string]*simpki.Certificate
	const refused = "SEC_ERROR_REVOKED_CERTIFICATE"

	t.Log("The control: with no filter, a revoked site loads.")
	firefox.await("failed: ")
	expect(siteText, sites{"revoked": inFull})

	t.Log("The full filter.")
	sh.run(0, "", "mv first out")
	firefox.await("loaded release 1 ")
	expect(siteText, sites{"good": good, "not yet revoked": inDelta, "in a gap": inGap})
	expect(refused, sites{"revoked": inFull, "on hold": held})

	t.Log("Deltas, while Firefox runs.")
	lateGood, lateRevoked := issue(late), issue(late)
	lateRevoked.Revoke(now(), simpki.KeyCompromise)
	inDelta.Revoke(now(), simpki.KeyCompromise)
	held.Restore()
	release("a filter and 2 deltas", ca, late)
	firefox.await("loaded release 2 ")
	expect(siteText, sites{"good": good, "no longer on hold": held, "good, of a late issuer": lateGood, "older than its issuer's coverage": tooEarly})
	expect(refused, sites{"revoked in the full filter": inFull, "revoked in a delta": inDelta, "revoked, of a late issuer": lateRevoked})
}

const siteText = "the site loaded"

// serveSite starts a server with the certificate, and returns its URL.
func serveSite(t *testing.T, c *simpki.Certificate) string {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, siteText) }))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{c.TLS()}}
	server.StartTLS()
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "127.0.0.1", "www.example.com", 1)
}

// isolated reports whether the test is in a network namespace that has nothing
// but loopback. If not, it runs the test again in one, which needs the programs.
func isolated(t *testing.T, programs ...string) bool {
	const marker = "LIMELITE_TEST_ISOLATED"
	if os.Getenv(marker) != "" {
		for _, i := range st.Must(net.Interfaces())(t) {
			if i.Flags&net.FlagUp != 0 && i.Flags&net.FlagLoopback == 0 {
				t.Fatalf("the namespace has the interface %s", i.Name)
			}
		}
		return true
	}
	unable := t.Skipf
	if os.Getenv("CI") == "true" {
		unable = t.Fatalf
	}
	for _, program := range append(programs, "unshare", "ip") {
		if _, err := exec.LookPath(program); err != nil {
			unable("%v", err)
		}
	}
	unshare := []string{"--map-root-user", "--net", "sh", "-ec", `ip link set lo up; exec "$@"`, "sh"}
	if out, err := exec.Command("unshare", append(unshare, "true")...).CombinedOutput(); err != nil {
		unable("this user may not make a network namespace: %v: %s", err, out)
	}
	self := st.Must(filepath.Abs(os.Args[0]))(t)
	cmd := exec.CommandContext(t.Context(), "unshare", append(unshare, self, "-test.v", "-test.timeout=5m", "-test.run=^"+t.Name()+"$")...)
	cmd.Env = append(os.Environ(), marker+"=1")
	out, err := cmd.CombinedOutput()
	if t.Logf("%s", out); err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()) {
		t.Fatalf("in the namespace: %v", err)
	}
	return false
}
