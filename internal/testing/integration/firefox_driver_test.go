//go:build integration

package integration_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A browser is a headless Firefox, driven by its Marionette protocol: each message
// is a length, a colon and that much JSON.
type browser struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
}

// startFirefox starts a Firefox that trusts root and watches the folder "out". Its
// script comes from the folder "first", and its preferences from the manual.
func startFirefox(t *testing.T, sh *shell, root *simpki.CA) *browser {
	const prefsFile = "firefox/defaults/pref/limelite.js"
	steps := st.Must(parseGuide(readPage(t, "guides/enforcing.md")))(t)
	prefs := slices.IndexFunc(steps, func(s guideStep) bool { return s.file == prefsFile })
	if prefs < 0 {
		t.Fatal("the manual has no preferences")
	}
	installed := filepath.Dir(st.Must(filepath.EvalSymlinks(st.Must(exec.LookPath("firefox-esr"))(t)))(t))
	// Firefox finds its folder by the path of its program, so links make a private one.
	sh.run(0, "", fmt.Sprintf(`mkdir -p firefox/defaults/pref profile
		for f in %[1]q/*; do case $f in */defaults) ;; */firefox-esr) cp "$f" firefox ;; *) ln -s "$f" firefox ;; esac; done
		cp first/limelite.cfg firefox`, installed))
	sh.write(prefsFile, []byte(strings.Replace(steps[prefs].text, "/var/lib/limelite/firefox", filepath.Join(sh.dir, "out"), 1)))
	sh.write("profile/user.js", []byte(`user_pref("limelite.interval", 1);
user_pref("network.dns.localDomains", "www.example.com");
user_pref("security.pki.certificate_transparency.mode", 0);
`))
	sh.write("root.pem", simpki.PEM(root.Self))
	sh.run(0, "", "certutil -N --empty-password -d sql:profile; certutil -A -n root -t C,, -i root.pem -d sql:profile")

	cmd := sh.command("exec firefox/firefox-esr --headless --marionette --remote-allow-system-access --profile profile >firefox.log 2>&1")
	st.Check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		kill := time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() })
		_ = cmd.Wait()
		if kill.Stop(); t.Failed() {
			t.Logf("Firefox said:\n%s", sh.run(0, "", "tail -40 firefox.log"))
		}
	})
	b := &browser{t: t}
	b.poll("Firefox to listen", func() (err error) {
		b.conn, err = net.Dial("tcp", "127.0.0.1:2828")
		return err
	})
	t.Cleanup(func() { _ = b.conn.Close() })
	b.in = bufio.NewReader(b.conn)
	b.receive()
	b.must("WebDriver:NewSession", nil)
	return b
}

func (b *browser) poll(what string, try func() error) {
	b.t.Helper()
	for start := time.Now(); ; time.Sleep(50 * time.Millisecond) {
		if err := try(); err == nil {
			return
		} else if time.Since(start) > time.Minute {
			b.t.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

func (b *browser) receive() []byte {
	b.t.Helper()
	st.Check(b.t, b.conn.SetDeadline(time.Now().Add(2*time.Minute)))
	var size int
	st.Must(fmt.Fscanf(b.in, "%d:", &size))(b.t)
	message := make([]byte, size)
	st.Must(io.ReadFull(b.in, message))(b.t)
	return message
}

// call runs a command, and returns its value if that is text.
func (b *browser) call(command string, parameters map[string]string) (string, error) {
	b.t.Helper()
	if parameters == nil {
		parameters = map[string]string{}
	}
	request := fmt.Sprintf("[0,1,%q,%s]", command, st.Must(json.Marshal(parameters))(b.t))
	st.Must(fmt.Fprintf(b.conn, "%d:%s", len(request), request))(b.t)
	var reply [4]json.RawMessage // 1, the number, an error, a result
	st.Check(b.t, json.Unmarshal(b.receive(), &reply))
	if string(reply[2]) != "null" {
		return "", fmt.Errorf("%s: %.300s", command, reply[2])
	}
	var result struct{ Value string }
	err := json.Unmarshal(reply[3], &result)
	return result.Value, err
}

func (b *browser) must(command string, parameters map[string]string) string {
	b.t.Helper()
	return st.Must(b.call(command, parameters))(b.t)
}

// await waits until the loader's status starts with want.
func (b *browser) await(want string) {
	b.t.Helper()
	b.must("Marionette:SetContext", map[string]string{"value": "chrome"})
	b.poll(want, func() error {
		status := b.must("WebDriver:ExecuteScript", map[string]string{"script": `return Services.prefs.getStringPref("limelite.status", "")`})
		if !strings.HasPrefix(status, want) {
			return fmt.Errorf("the status is %q", status)
		}
		return nil
	})
	b.must("Marionette:SetContext", map[string]string{"value": "content"})
}

// visit returns the text of a page, or the code of Firefox's error.
func (b *browser) visit(url string) string {
	b.t.Helper()
	script := "return document.body.textContent"
	if _, err := b.call("WebDriver:Navigate", map[string]string{"url": url}); err != nil {
		script = "return (document.getFailedCertSecurityInfo?.() ?? document.getNetErrorInfo()).errorCodeString"
	}
	return b.must("WebDriver:ExecuteScript", map[string]string{"script": script})
}
