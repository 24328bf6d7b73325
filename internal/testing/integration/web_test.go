//go:build integration

package integration_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// pageFaults lists what is wrong with a page as the browser has laid it out.
const pageFaults = `(() => {
	const faults = [], all = selector => [...document.querySelectorAll(selector)];
	const rgb = color => color.match(/[\d.]+/g).map(Number);
	const light = color => rgb(color).slice(0, 3).map(v => v / 255).map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4)
		.reduce((sum, v, i) => sum + v * [0.2126, 0.7152, 0.0722][i], 0.05);
	const behind = e => { const c = getComputedStyle(e).backgroundColor; return rgb(c)[3] !== 0 ? c : behind(e.parentElement) };
	if ((light(behind(document.body)) < 0.5) != matchMedia("(prefers-color-scheme: dark)").matches) faults.push("the wrong scheme");
	for (const e of all("body *")) {
		if (e.checkVisibility() && !e.closest(".scroll, thead") && e.getBoundingClientRect().right > innerWidth) faults.push("too wide: " + e.outerHTML.slice(0, 80));
		if (![...e.childNodes].some(n => n.nodeType == Node.TEXT_NODE && n.data.trim())) continue;
		const ratio = light(getComputedStyle(e)[e.tagName == "text" ? "fill" : "color"]) / light(behind(e));
		if (Math.max(ratio, 1 / ratio) < 4.5) faults.push("low contrast: " + e.textContent);
	}
	if (document.documentElement.scrollWidth > innerWidth) faults.push("it scrolls sideways");
	if (all("h1").length != 1) faults.push("not one h1");
	if (all("script, main img").length) faults.push("a name became markup");
	if (all("input:not([type=hidden]), textarea").some(e => !e.labels.length)) faults.push("a field has no label");
	if (all("table").some(e => !e.querySelector("thead th")) || all("th:not([scope])").length) faults.push("a table lacks headers");
	if (all("[role=img]:not([aria-label]), img:not([alt])").length) faults.push("an image has no text");
	return faults.slice(0, 5).join("; ");
})()`

// inspect requires some text of the page, and no fault in any scheme or width.
func (c *chromium) inspect(name string, wants ...string) {
	c.t.Helper()
	text := c.eval("document.body.innerText")
	for _, want := range wants {
		if !strings.Contains(text, want) {
			c.t.Errorf("%s lacks %q:\n%s", name, want, text)
		}
	}
	for _, look := range []struct {
		name, scheme string
		width        int
	}{{"phone", "light", 375}, {"tablet", "dark", 768}, {"dark", "dark", 1120}, {"light", "light", 1120}} {
		c.emulate(look.width, look.scheme)
		if faults := c.eval(pageFaults); faults != "" {
			c.t.Errorf("%s, %s: %s", name, look.name, faults)
		}
		c.screenshot(name + "-" + look.name)
	}
}

// TestWebPageInChromium walks the pages by their links, behind a path prefix.
func TestWebPageInChromium(t *testing.T) {
	c, w := newChromium(t), st.New(t)
	proxy := httptest.NewServer(http.StripPrefix("/under/here", httputil.NewSingleHostReverseProxy(st.Must(url.Parse(w.URL))(t))))
	defer proxy.Close()
	front := proxy.URL + "/under/here/"
	c.open(front)
	c.inspect("empty", "Nothing is published yet")

	const markup = `<img src=x onerror=alert(1)>`
	w.Witness("witness.example/one", 1)
	absent := w.Witness("witness.example/"+strings.Repeat("long", 20), 1)
	w.OwnCA()
	hostile := simpki.NewCA(markup+"\u202eevil"+strings.Repeat("W", 70), nil, w.Now())
	files := [][]byte{simpki.PEM(w.CA.Self, hostile.Self), hostile.CRL(w.Now(), simpki.Day)}
	for i := range 55 {
		ca := simpki.NewCA(fmt.Sprintf("Example Trust Services TLS CA %02d", i), nil, w.Now())
		files = append(files, simpki.PEM(ca.Self), ca.CRL(w.Now(), 30*simpki.Day))
	}
	paths := w.Files(files...)
	for day := range 3 {
		for _, certificate := range w.Issue(300, simpki.Day)[:20] {
			certificate.Revoke(w.Now(), simpki.KeyCompromise)
		}
		absent.Down.Store(day == 2)
		w.Publish(append(paths, w.Everything()...)...)
		w.Advance(simpki.Day)
	}

	c.click("Overview")
	c.inspect("front", "The log works, with warnings", "did not sign", "The newest CRL is out of date", markup+`\u{202e}evil`)
	c.load(`document.querySelector(".gaps a").click()`)
	c.inspect("gap", markup+`\u{202e}evil`, "This issuer has a gap", "Out of date")
	c.click("Releases")
	c.inspect("releases", "Release 1")
	c.click("Release 3")
	c.inspect("release", "release.tlog-proof", "1–50 of 57")
	c.click("Issuers")
	c.inspect("issuers", "1–50 of 57")
	c.click("Next")
	c.inspect("issuers-2", "51–57 of 57")
	c.fill("q", "test ca")
	c.click("Search")
	c.click("Test CA")
	c.inspect("issuer", "Revocation data is fresh", "901 in")
	c.click("Check")
	c.inspect("check", "this server's word")
	for name, text := range map[string][]byte{
		"revoked":               simpki.PEM(w.CA.Issued[1], w.CA.Self),
		"good":                  simpki.PEM(w.CA.Issued[21]),
		"unknown (not-covered)": append(simpki.PEM(w.Issue(1, 0)...), w.CA.KeyPEM()...),
	} {
		c.fill("certificate", string(text))
		c.click("Check")
		if got := c.eval(`document.querySelector(".answer").textContent`); got != name {
			t.Errorf("the page answers %q, want %q", got, name)
		}
		c.inspect(strings.Fields(name)[0])
	}
	if len(c.errors) > 0 {
		t.Errorf("the browser logged %q", c.errors)
	}
	c.open(front + "releases/99")
	c.inspect("missing", "No such release")
}

// serving starts a script, and returns the URL in the line that says so.
func (s *shell) serving(script string) string {
	cmd := s.command("exec " + script)
	cmd.Stderr = s.t.Output()
	lines := bufio.NewScanner(st.Must(cmd.StdoutPipe())(s.t))
	st.Check(s.t, cmd.Start())
	s.t.Cleanup(func() { _, _ = cmd.Process.Signal(os.Interrupt), cmd.Wait() })
	for lines.Scan() {
		if m := regexp.MustCompile(`^[Ss]erving .* at (http://\S+)`).FindStringSubmatch(lines.Text()); m != nil {
			return m[1]
		}
	}
	s.t.Fatalf("%s ended without serving", script)
	return ""
}

// TestWebPageCommands runs the commands that the pages of limelite serve show.
func TestWebPageCommands(t *testing.T) {
	c, s := newChromium(t), newShell(t)
	demo := s.serving("limelite demo --dir demo --certs 9000 --days 7 --serve")
	c.open(demo)
	c.inspect("demo", "Not signed by ca-1")

	// The demo's last release is a lie, so an honest publisher takes its files.
	s.run(0, "", "limelite init --dir D --origin example.com/web; limelite publish --dir D demo/pki; cp D/policy policy; cp demo/good.pem certificate.pem")
	site := s.serving("limelite serve --dir D --listen 127.0.0.1:0")
	for _, path := range []string{"/", "/check", "/releases/1"} {
		c.open(site + path)
		for link := range strings.Lines(c.eval(`[...document.querySelectorAll("a[download]")].map(a => (a.download || a.text) + " " + a.href).join("\n")`)) {
			name, href, _ := strings.Cut(strings.TrimSpace(link), " ")
			resp, err := http.Get(href)
			st.Check(t, err)
			data, err := io.ReadAll(resp.Body)
			if _ = resp.Body.Close(); err != nil || resp.StatusCode != http.StatusOK {
				t.Fatalf("%s: %s, %v", href, resp.Status, err)
			}
			s.write(name, data)
		}
		commands := c.eval(`[...document.querySelectorAll("pre")].map(e => e.innerText).join("\n")`)
		if !strings.Contains(commands, "limelite ") {
			t.Errorf("%s shows no command", path)
		}
		s.run(0, "", commands)
	}
}
