package publisher_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestLogThatLeavesTheList(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	c := w.issue(w.full, w.static)
	w.after(time.Hour)
	static, older := w.static.Describe(formats.StaticCT), w.older.Describe(formats.RFC6962)
	pending := static
	pending.State = ct.Pending
	for _, list := range [][]ct.Log{{older}, {older, pending}} {
		w.web.Put("logs", cttest.List(list...))
		r, db := w.after(time.Hour)
		if w.Expect(db, "not-covered", c); !logReport(r, w.static).Withdrawn {
			t.Errorf("%+v", r.Logs)
		}
	}

	w.static.Requests()
	w.web.Put("logs", cttest.List(older, static))
	_, db := w.after(time.Hour)
	if w.Expect(db, "good", c); !slices.Equal(w.static.Requests(), []string{"checkpoint"}) {
		t.Error("the log was read again from its start")
	}

	w.web.Put("logs", cttest.List())
	r, db := w.after(time.Hour)
	wantWarning(t, r, "keeping the last good CT log list")
	w.Expect(db, "good", c)
	w.ExpectClean()
}

func TestForceKeepsTheLastGoodReport(t *testing.T) {
	t.Parallel()
	w := newWebPKI(t, "")
	w.Publish()
	w.web.Handle("ccadb", nil)
	wantWarning(t, w.Request(publisher.Request{Force: true}), "using the last good copy")
}

func TestReportThatHangsStarvesNoOther(t *testing.T) {
	t.Parallel()
	w, web := st.New(t), st.NewWeb(t)
	other := simpki.NewCA("Other", nil, w.Now())
	rows := []st.Disclosure{{CA: w.CA}, {CA: other}}
	w.Configure(`deadline = "6s"`, fmt.Sprintf("ccadb = [%q, %q]", web.Put("a", st.CCADB(t, rows[0])), web.Put("b", st.CCADB(t, rows[0]))))
	w.Publish()
	web.Handle("a", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	web.Put("b", st.CCADB(t, rows...))
	if r := w.Publish(); len(r.Issuers) != 2 {
		t.Errorf("%+v", r.Report)
	}
}

// Neither a password nor its hash may be published, and a set of shards is no
// less complete for being behind one.
func TestPasswordsStayPrivate(t *testing.T) {
	t.Parallel()
	w, web := st.New(t), st.NewWeb(t)
	guarded := func(url string) string { return strings.Replace(url, "://", "://user:hunter2@", 1) }
	shard := func(name string) string {
		return guarded(web.Put(name, w.CA.Shard(web.URL+"/"+name, nil, w.Now(), day)))
	}
	urls := []string{guarded(web.Put("ccadb", st.CCADB(t, st.Disclosure{CA: w.CA}))), shard("0.crl"), shard("1.crl"), guarded(web.URL + "/missing.crl")}
	w.Configure(fmt.Sprintf("ccadb = [%q]", urls[0]), "[[issuer]]", fmt.Sprintf("certificate = %q", w.Files(w.CA.Self.DER)[0]),
		fmt.Sprintf("crl_shards = [%q, %q]", urls[1], urls[2]), fmt.Sprintf("crls = [%q]", urls[3]))
	c := w.Issue(1, 0)[0]
	w.Publish(w.Files(c.DER)...)
	w.Expect(w.Sync(), "good", c)

	secrets := [][]byte{[]byte("hunter2"), []byte(w.Dir)}
	for _, url := range urls {
		for _, sum := range []formats.Digest{formats.Sum([]byte(url)), pki.PointDigest(url)} {
			secrets = append(secrets, sum[:], []byte(sum.String()))
		}
	}
	for path := range st.Snapshot(t, w.Data.Public()) {
		data := st.Must(os.ReadFile(path))(t)
		if i := slices.IndexFunc(secrets, func(secret []byte) bool { return bytes.Contains(data, secret) }); i >= 0 {
			t.Errorf("%s has %q", path, secrets[i])
		}
	}
}

func TestLocalListWithAPasswordIsRefused(t *testing.T) {
	t.Parallel()
	const url = "http://user:hunter2@127.0.0.1:1/"
	for _, config := range []string{"ccadb = [%q]", "[ct]\nlog_list = %q"} {
		w := st.New(t)
		log := cttest.New(t, "Open", w.Now).Describe(formats.StaticCT)
		guarded := cttest.New(t, "Guarded", w.Now).Describe(formats.StaticCT)
		guarded.URL = url
		data := cttest.List(log, guarded)
		if strings.HasPrefix(config, "ccadb") {
			data = st.CCADB(t, st.Disclosure{CA: w.CA, Full: url})
		}
		w.Configure(fmt.Sprintf(config, w.Files(data)[0]))
		_, err := w.Release(t.Context(), publisher.Request{Paths: w.Everything()})
		st.WantError(t, err, "has a URL with a password")
	}
}

func TestSignedLogList(t *testing.T) {
	t.Parallel()
	w, web := st.New(t), st.NewWeb(t)
	key := st.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	log, planted := cttest.New(t, "Listed", w.Now), cttest.New(t, "Planted", w.Now)
	list := cttest.List(log.Describe(formats.StaticCT))
	sum := formats.Sum(list)
	w.Configure("[ct]", fmt.Sprintf("log_list = %q", web.Put("logs", list)),
		fmt.Sprintf("log_list_key = %q", w.Files(st.Must(x509.MarshalPKIXPublicKey(key.Public()))(t))[0]),
		fmt.Sprintf("log_list_signature = %q", web.Put("sig", st.Must(ecdsa.SignASN1(rand.Reader, key, sum[:]))(t))))
	w.Publish(w.Everything()...)
	web.Put("logs", cttest.List(planted.Describe(formats.StaticCT)))
	r := w.Publish()
	if wantWarning(t, r, "signature does not verify"); len(r.Logs) != 1 || r.Logs[0].Name != "Listed" || planted.Requests() != nil {
		t.Errorf("%+v", r.Logs)
	}
}
