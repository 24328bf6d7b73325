//go:build integration

package integration_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A chromium is one tab of a headless Chromium, driven by the DevTools protocol
// over a pipe. It can resolve no name, so it reaches only loopback.
type chromium struct {
	t        *testing.T
	to, from *os.File
	messages *bufio.Reader
	session  string
	calls    int
	loaded   bool
	errors   []string // that the browser logged, such as a breach of the content policy
}

func newChromium(t *testing.T) *chromium {
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("chromium is not on the PATH")
	}
	st.Check(t, err)
	profile := st.Must(os.MkdirTemp("", "limelite-chromium-"))(t)
	cmd := exec.Command(path, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--no-proxy-server", "--hide-scrollbars", "--remote-debugging-pipe",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox")
	}
	commands, to, err := os.Pipe()
	st.Check(t, err)
	from, replies, err := os.Pipe()
	st.Check(t, err)
	cmd.ExtraFiles = []*os.File{commands, replies}
	st.Check(t, cmd.Start())
	_, _ = commands.Close(), replies.Close()
	t.Cleanup(func() {
		_ = to.Close() // it exits when its pipe ends
		defer time.AfterFunc(10*time.Second, func() { _ = cmd.Process.Kill() }).Stop()
		_, _, _ = cmd.Wait(), from.Close(), os.RemoveAll(profile)
	})

	c := &chromium{t: t, to: to, from: from, messages: bufio.NewReader(from)}
	target := c.call("Target.createTarget", `{"url": "about:blank"}`).TargetID
	c.session = c.call("Target.attachToTarget", fmt.Sprintf(`{"targetId": %q, "flatten": true}`, target)).SessionID
	c.call("Page.enable", "{}")
	c.call("Log.enable", "{}")
	return c
}

// A devtoolsResult has the fields of every result that is used.
type devtoolsResult struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
	ExceptionDetails    json.RawMessage
}

// read takes one message, and returns the call that it answers, or zero.
func (c *chromium) read() (int, devtoolsResult) {
	c.t.Helper()
	st.Check(c.t, c.from.SetReadDeadline(time.Now().Add(2*time.Minute)))
	data := st.Must(c.messages.ReadBytes(0))(c.t)
	var m struct {
		ID     int
		Method string
		Params struct {
			Entry struct{ Level, Text, URL string }
		}
		Result devtoolsResult
		Error  json.RawMessage
	}
	st.Check(c.t, json.Unmarshal(data[:len(data)-1], &m))
	switch e := m.Params.Entry; {
	case m.Error != nil || m.Result.ExceptionDetails != nil:
		c.t.Fatalf("chromium: %s", data)
	case m.Method == "Page.loadEventFired":
		c.loaded = true
	case e.Level == "error":
		c.errors = append(c.errors, e.Text+" at "+e.URL)
	}
	return m.ID, m.Result
}

func (c *chromium) call(method, params string) devtoolsResult {
	c.t.Helper()
	c.calls++
	st.Must(fmt.Fprintf(c.to, `{"id": %d, "sessionId": %q, "method": %q, "params": %s}`+"\x00", c.calls, c.session, method, params))(c.t)
	for {
		if id, result := c.read(); id == c.calls {
			return result
		}
	}
}

func (c *chromium) quote(s string) []byte { return st.Must(json.Marshal(s))(c.t) }

// eval returns the value of a script that gives a string.
func (c *chromium) eval(script string) string {
	c.t.Helper()
	return c.call("Runtime.evaluate", fmt.Sprintf(`{"expression": %s}`, c.quote(script))).Result.Value
}

// load runs a script that leads to another page, and waits for that.
func (c *chromium) load(script string) {
	c.t.Helper()
	c.loaded = false
	for c.eval(script); !c.loaded; {
		c.read()
	}
}

func (c *chromium) open(url string) {
	c.t.Helper()
	c.load(fmt.Sprintf("location.href = %s", c.quote(url)))
}

// click clicks the first link or button with the given text.
func (c *chromium) click(text string) {
	c.t.Helper()
	c.load(fmt.Sprintf(`[...document.querySelectorAll("main a, main button"), ...document.querySelectorAll("nav a")].find(e => e.textContent == %s).click()`, c.quote(text)))
}

func (c *chromium) fill(name, text string) {
	c.t.Helper()
	c.eval(fmt.Sprintf(`document.getElementsByName(%q)[0].focus()`, name))
	c.call("Input.insertText", fmt.Sprintf(`{"text": %s}`, c.quote(text)))
}

func (c *chromium) emulate(width int, scheme string) {
	c.t.Helper()
	c.call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width": %d, "height": 700, "deviceScaleFactor": 1, "mobile": false}`, width))
	c.call("Emulation.setEmulatedMedia", fmt.Sprintf(`{"features": [{"name": "prefers-color-scheme", "value": %q}]}`, scheme))
}

// screenshot saves the page in the folder that LIMELITE_SCREENSHOTS names, if any.
func (c *chromium) screenshot(name string) {
	c.t.Helper()
	if dir := os.Getenv("LIMELITE_SCREENSHOTS"); dir != "" {
		clip := c.eval(`JSON.stringify({x: 0, y: 0, width: innerWidth, height: Math.min(document.documentElement.scrollHeight, 2600), scale: 1})`)
		png := c.call("Page.captureScreenshot", fmt.Sprintf(`{"captureBeyondViewport": true, "clip": %s}`, clip)).Data
		st.Check(c.t, os.WriteFile(filepath.Join(dir, name+".png"), png, 0o644))
	}
}
