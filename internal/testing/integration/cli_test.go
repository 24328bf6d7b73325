//go:build integration

package integration_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestCommandLine runs the client's commands beside openssl, curl and bash.
func TestCommandLine(t *testing.T) {
	s, now := newShell(t), time.Now().Add(-time.Minute)
	ca := simpki.NewCA("Example CA", nil, now)
	good, revoked := ca.Issue(now, simpki.Day), ca.Issue(now, simpki.Day)
	revoked.Revoke(now, simpki.KeyCompromise)
	online := simpki.NewCA("Online CA", nil, now).Issue(now, simpki.Day)
	s.write("pki/all.pem", simpki.PEM(append(ca.Issued, online.CA.Issued...)...))
	s.write("pki/ca.crl", ca.CRL(now, simpki.Day))
	s.write("pki/response", online.OCSP(now, simpki.Day))
	s.write("good.pem", simpki.PEM(good))
	s.run(0, "verified", `limelite init --dir D --origin example.com/revocations
		limelite publish --dir D pki; limelite update --policy D/policy D/public`)
	in := func(t *testing.T) *shell { return &shell{t, s.dir} }

	t.Run("pipes", func(t *testing.T) {
		s := in(t)
		for _, c := range []struct {
			status int
			want   string
			shown  *simpki.Certificate
		}{{0, "good - ", good}, {1, "revoked - ", revoked}, {3, "unknown (not-covered)", ca.Issue(now, simpki.Day)}} {
			server := httptest.NewUnstartedServer(http.NotFoundHandler())
			server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{c.shown.TLS()}}, log.New(io.Discard, "", 0)
			server.StartTLS()
			defer server.Close()
			connect := "openssl s_client -connect " + server.Listener.Addr().String()
			for _, from := range []string{
				connect + " -showcerts </dev/null 2>/dev/null",
				connect + " -showcerts -tls1_2 </dev/null 2>&1",
				connect + " </dev/null 2>/dev/null",
				"curl -ks -o /dev/null -w '%{certs}' " + server.URL,
			} {
				s.run(c.status, c.want, from+" | limelite check")
				s.run(c.status, c.want, from+" | limelite check -")
			}
			server.Close()
			s.run(2, "standard input", connect+" -showcerts </dev/null 2>&1 | limelite check")
		}
	})

	t.Run("host", func(t *testing.T) {
		s := in(t)
		s.write("leaf.pem", simpki.PEM(revoked))
		s.write("ca.pem", simpki.PEM(ca.Self))
		s.write("leaf.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: st.Must(x509.MarshalPKCS8PrivateKey(revoked.TLS().PrivateKey))(t)}))
		const leaf, old = "-cert leaf.pem -key leaf.key -cert_chain ca.pem ", " -cipher DEFAULT@SECLEVEL=0"
		for _, flags := range []string{"-Verify 1", "-Verify 1 -tls1_2", "-tls1" + old, "-tls1_1 -Verify 1" + old} {
			s.run(1, "revoked - ", "limelite check --host "+s.opensslServer(leaf+flags))
		}
		// Go would not read this certificate, or offer this key exchange, by default.
		s.run(0, "", "openssl req -x509 -newkey rsa:2048 -nodes -keyout odd.key -out odd.pem -subj /CN=odd -set_serial -2")
		s.run(3, "odd, serial fe", "limelite check --host "+s.opensslServer("-cert odd.pem -key odd.key -tls1_2 -cipher AES128-SHA"))
		foreign := s.opensslServer("-cert odd.pem -key odd.key -tls1_2 -cipher ECDHE-RSA-AES256-SHA384")
		s.run(2, "pipe that in", "limelite check --host "+foreign)
		s.run(3, "odd, serial fe", "openssl s_client -showcerts -connect "+foreign+" </dev/null | limelite check")
	})

	t.Run("inputs", func(t *testing.T) {
		s := in(t)
		s.run(0, "verify OK", "limelite inputs IN; openssl crl -inform DER -in IN/example-ca-*/*.crl -CAfile IN/example-ca-*/ca-*.pem -noout")
		s.run(0, "Response verify OK", "cd IN/online-ca-*; openssl ocsp -respin ocsp-*/00001.der -VAfile ca-*.pem")
		s.run(0, "holds", "openssl crl -inform DER -in pki/ca.crl -text -out text.crl; limelite prove text.crl; limelite proof verify pki/ca.crl text.crl.tlog-proof")
		s.run(0, fmt.Sprintf("%X", string(revoked.Serial)), `grep -i "$(limelite revoked 'Example CA' | cut -d' ' -f1)" text.crl`)
	})

	t.Run("terminal", func(t *testing.T) {
		s := in(t)
		onTerminal := func(command string) string {
			return "TERM=xterm script -qec 'stty rows 24 cols 80; " + command + "' /dev/null </dev/null"
		}
		s.run(0, "\x1b[1;32mgood\x1b[0m - ", onTerminal("limelite check good.pem"))
		s.run(0, "[====", onTerminal("limelite inputs BARS"))
		s.run(2, "give a certificate, or --host", onTerminal("limelite check"))
		for _, command := range []string{
			"NO_COLOR=1 limelite check good.pem", "TERM=dumb limelite check good.pem", "limelite check good.pem | cat",
			"limelite check --json good.pem", "NO_COLOR=1 limelite inputs PLAIN",
		} {
			if out := s.run(0, "", onTerminal(command)); out == "" || strings.Contains(out, "\x1b") {
				t.Errorf("%s prints %q", command, out)
			}
		}
	})

	t.Run("bash", func(t *testing.T) {
		s := in(t)
		s.write("complete.bash", []byte(`source /usr/share/bash-completion/bash_completion
			source <(limelite completion bash)
			COMP_WORDS=(limelite "$@") COMP_CWORD=$# COMP_LINE="limelite $*"
			COMP_POINT=${#COMP_LINE}
			$(complete -p limelite | sed 's/.*-F //') 2>/dev/null
			echo "[${COMPREPLY[*]}]"`))
		s.write("pki.txt", nil)
		for line, want := range map[string]string{
			"chec": "[check]", "cosigner ad": "[add]", "check --ho": "[--host]", "update --format ca": "[cascade]", "publish --dir pk": "[pki]",
		} {
			s.run(0, want, "bash complete.bash "+line)
		}
	})
}

// opensslServer starts openssl s_server on loopback, and returns its address.
func (s *shell) opensslServer(flags string) string {
	s.t.Helper()
	cmd := s.command("exec openssl s_server -www -accept 127.0.0.1:0 " + flags)
	out := st.Must(cmd.StdoutPipe())(s.t)
	st.Check(s.t, cmd.Start())
	s.t.Cleanup(func() {
		st.Check(s.t, cmd.Process.Kill())
		_ = cmd.Wait() // which reports the signal
	})
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if address, ok := strings.CutPrefix(lines.Text(), "ACCEPT "); ok {
			return address
		}
	}
	s.t.Fatalf("openssl s_server %s did not start", flags)
	return ""
}
