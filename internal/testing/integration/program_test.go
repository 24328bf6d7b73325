//go:build integration

package integration_test

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A program is a root program on loopback, and the shell of its publisher. The
// root is over a CA with a full CRL, one with two shards, and one with only OCSP.
type program struct {
	*shell
	root, full, sharded, online *simpki.CA
	shards                      [2][]*simpki.Certificate
	web                         *st.Web

	ahead atomic.Int64 // how far its clock is from the real one
}

const crlLife = 12 * time.Hour

func newProgram(t *testing.T) *program {
	p := &program{shell: newShell(t), web: st.NewWeb(t)}
	p.root = simpki.NewCA("Root", nil, p.now())
	p.full, p.sharded, p.online = simpki.NewCA("Full CA", p.root, p.now()), simpki.NewCA("Sharded CA", p.root, p.now()), simpki.NewCA("Online CA", p.root, p.now())
	p.write("online/ca.pem", simpki.PEM(p.online.Self))
	p.write("online/ca.key", p.online.KeyPEM())
	p.write("online/index.txt.attr", []byte("unique_subject = no\n"))
	p.run(0, "created", "limelite init --dir D --origin example.com/webpki")
	p.restore()
	return p
}

func (p *program) now() time.Time { return time.Now().Add(time.Duration(p.ahead.Load())) }

// configure gives the publisher its sources. The lines of more go in [ct].
func (p *program) configure(schedule string, logList []byte, more ...string) {
	p.write("D/limelite.toml", fmt.Appendf(nil, `origin = "example.com/webpki"
schedule = %q
ccadb = ["%[2]s/ccadb"]
[[issuer]]
certificate = "../online/ca.pem"
ocsp = "%[2]s/ocsp"
[fetch]
retries = 0
rate = 10000
[ct]
log_list = %q
%s
`, schedule, p.web.URL, p.web.Put("logs", logList), strings.Join(more, "\n")))
}

func (p *program) shardURL(i int) string { return fmt.Sprintf("%s/%d.crl", p.web.URL, i) }

// restore brings every server of the CAs up, with the present revocations.
func (p *program) restore() {
	p.web.Put("ccadb", st.CCADB(p.t,
		st.Disclosure{CA: p.root, Full: p.web.Put("root.crl", p.root.CRL(p.now(), crlLife))},
		st.Disclosure{CA: p.full, Full: p.web.Put("full.crl", p.full.CRL(p.now(), crlLife))},
		st.Disclosure{CA: p.sharded, Shards: []string{p.shardURL(0), p.shardURL(1)}},
		st.Disclosure{CA: p.online}))
	for i, certificates := range p.shards {
		p.web.Put(fmt.Sprint(i, ".crl"), p.sharded.Shard(p.shardURL(i), certificates, p.now(), crlLife))
	}
	p.write("online/index.txt", p.online.Index())
	p.web.Handle("ocsp", p.respond)
}

// respond has openssl answer one request. Its own server cannot be told to
// listen on loopback alone.
func (p *program) respond(w http.ResponseWriter, r *http.Request) {
	request, err := io.ReadAll(r.Body)
	if r.Method == http.MethodGet {
		request, err = base64.StdEncoding.DecodeString(strings.TrimPrefix(r.URL.Path, "/ocsp/"))
	}
	if err != nil {
		p.t.Error(err)
	}
	// It dates a response by the real clock, so its life must make up for that.
	life := time.Duration(p.ahead.Load()) + crlLife
	cmd := p.command(fmt.Sprintf(`cd online; cat > $$.req
		openssl ocsp -index index.txt -CA ca.pem -rsigner ca.pem -rkey ca.key -nmin %.0f -reqin $$.req -respout $$.resp >/dev/null
		cat $$.resp`, life.Minutes()))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(string(request)), w, p.t.Output()
	if err := cmd.Run(); err != nil {
		p.t.Errorf("openssl ocsp: %v", err)
	}
}

// A batch is a certificate from each place that speaks of revocations.
type batch struct{ full, shard0, shard1, online *simpki.Certificate }

func (b batch) all() []*simpki.Certificate {
	return []*simpki.Certificate{b.full, b.shard0, b.shard1, b.online}
}

func (b batch) revoke(at time.Time) {
	for _, c := range b.all() {
		c.Revoke(at, simpki.KeyCompromise)
	}
}

// issue issues a batch with an SCT from each of the logs.
func (p *program) issue(logs ...cttest.Submitter) batch {
	one := func(ca *simpki.CA, profile simpki.Profile) *simpki.Certificate {
		return cttest.Issue(ca, time.Now(), 47*simpki.Day, profile, logs...)
	}
	b := batch{
		full:   one(p.full, simpki.Profile{CRLURL: p.web.URL + "/full.crl"}),
		shard0: one(p.sharded, simpki.Profile{CRLURL: p.shardURL(0)}),
		shard1: one(p.sharded, simpki.Profile{CRLURL: p.shardURL(1)}),
		online: one(p.online, simpki.Profile{OCSPURL: p.web.URL + "/ocsp"}),
	}
	p.shards[0], p.shards[1] = append(p.shards[0], b.shard0), append(p.shards[1], b.shard1)
	return b
}

func (p *program) at() string { return " --at " + p.now().UTC().Format(time.RFC3339) + " " }

// expect requires that limelite check prints want for each certificate, with the
// given exit status.
func (p *program) expect(status int, want string, certificates ...*simpki.Certificate) {
	p.t.Helper()
	for _, c := range certificates {
		name := fmt.Sprintf("issued/%s-%s.pem", strings.Fields(c.CA.Name)[0], c.Serial)
		if _, err := os.Stat(filepath.Join(p.dir, name)); err != nil {
			p.write(name, simpki.PEM(c, c.CA.Self))
		}
		p.run(status, want, "limelite check --db DB"+p.at()+name)
	}
}

func (p *program) good(certificates ...*simpki.Certificate) {
	p.t.Helper()
	p.expect(0, "good", certificates...)
}

func (p *program) revoked(certificates ...*simpki.Certificate) {
	p.t.Helper()
	p.expect(1, "revoked", certificates...)
}

func (p *program) unknown(why string, certificates ...*simpki.Certificate) {
	p.t.Helper()
	p.expect(3, why, certificates...)
}

// verify updates the client, and requires a clean audit.
func (p *program) verify(source string) {
	p.t.Helper()
	p.run(0, "", "limelite update --db DB --policy D/policy"+p.at()+source)
	p.run(0, "clean", "limelite audit --policy D/policy"+p.at()+source)
}
