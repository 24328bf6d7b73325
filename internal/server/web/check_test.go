package web_test

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

// explained requires that the page and db both give want, in the same words.
func explained(w *st.World, db *client.DB, want string, chain ...*simpki.Certificate) reply {
	w.T.Helper()
	var der [][]byte
	for _, c := range chain {
		der = append(der, c.DER)
	}
	a := st.Must(db.CheckDER(w.Now(), der...))(w.T)
	got := string(a.Status)
	if a.Reason != "" {
		got += fmt.Sprintf(" (%s)", a.Reason)
	}
	if got != want {
		w.T.Errorf("the client answers %s, want %s", got, want)
	}
	return post(w, 200, string(simpki.PEM(chain...))).has(got+" "+a.Detail, "this server's word")
}

func TestAnswersAreTheClients(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	old, recent := w.Issue(2, 10*simpki.Day), w.Issue(2, 0)
	expired := w.CA.Issue(w.Now().Add(-2*simpki.Day), simpki.Day)
	below, bare := simpki.NewCA("Revoked CA", w.CA, w.Now()), simpki.NewCA("CA without a CRL", w.CA, w.Now())
	orphan, inGap, vouched := below.Issue(w.Now(), 9*simpki.Day), bare.Issue(w.Now(), 9*simpki.Day), bare.Issue(w.Now(), 9*simpki.Day)
	recent[1].Revoke(w.Now(), simpki.KeyCompromise)
	below.Self.Revoke(w.Now(), simpki.KeyCompromise)
	more := w.Files(simpki.PEM(orphan, inGap, vouched), below.CRL(w.Now(), 7*simpki.Day), vouched.OCSP(w.Now(), 7*simpki.Day))
	w.Request(publisher.Request{Paths: append(w.Everything(), more...), Complete: true})
	db := w.Sync()

	explained(w, db, "good", recent[0]).has("By list", "in the scope of a CRL", "did not sign this release").lacks("Not asked")
	explained(w, db, "good", old[0], w.CA.Self).has("By declaration")
	explained(w, db, "good", vouched).has("An OCSP response that was fresh")
	explained(w, db, "revoked", recent[1], w.CA.Self).has("The filter has it as revoked", "Is the release fresh? Not asked").lacks("a CA in its chain")
	explained(w, db, "unknown (ca-in-doubt)", orphan).has("in the scope of a CRL", "Is a CA in its chain revoked? That is not settled")
	explained(w, db, "revoked", orphan, below.Self).has("in the scope of a CRL", "Is a CA in its chain revoked? Yes").lacks("The filter has it")
	explained(w, db, "unknown (gap)", inGap).has("speak of it? No: ")
	explained(w, db, "unknown (expired)", expired).has("Is it unexpired? No: ", "Does the release cover it? Not asked")
	explained(w, db, "unknown (not-covered)", w.Issue(1, 0)...).has("cover it? No: the publisher was not given")
	explained(w, db, "unknown (unknown-issuer)", simpki.NewCA("Stranger", nil, w.Now()).Self).has("in the release? No: ").lacks(`href="issuers/`)
	explained(w, db, "unknown (unknown-issuer)", recent[0], bare.Self)

	w.Advance(4 * simpki.Day)
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy("# so that the page verifies the stale release afresh"), 0o644))
	explained(w, db, "unknown (stale)", recent[0]).has("No. It is dated 4 days ago, and the policy allows 3 days")
	explained(w, db, "revoked", recent[1])

	w.OwnCA()
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy("require own-ca"), 0o644))
	w.Publish(w.Everything()...)
	db = w.Sync()
	explained(w, db, "good", recent[0]).has("Signed this release, as ca")
	explained(w, db, "unknown (not-signed-by-ca)", inGap).has("The policy does not let the filter answer")
}

func TestCoverageByCRL(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	revoked, doubted := w.Issue(1, 0)[0], w.Issue(1, 0)[0]
	revoked.Revoke(w.Now(), simpki.KeyCompromise)
	current := w.CA.CRL(w.Now(), simpki.Day)
	doubted.Revoke(w.Now(), simpki.KeyCompromise)
	w.Publish(w.Files(simpki.PEM(w.CA.Self), current, w.CA.CRL(w.Now().Add(simpki.Day), simpki.Day))...)
	db := w.Sync()
	explained(w, db, "good", w.Issue(1, 0)[0], w.CA.Self).has("By CRL", "Its fingerprint is not among").lacks("a CA in its chain")
	explained(w, db, "revoked", revoked).has("By CRL")
	explained(w, db, "unknown (disputed)", doubted).has("That is in doubt")
	get(w, 200, "/").has("Revoked 1 by the CAs' CRLs")
	get(w, 200, "/releases/1").has("Sets (all)")
	get(w, 200, "/issuers/"+w.CA.Issuer.String()).has("By CRL: every certificate", "An input revokes some certificates").lacks("By list")
}

func TestCoverageByCT(t *testing.T) {
	t.Parallel()
	w, log := st.New(t), st.NewWeb(t)
	ct := cttest.New(t, "Static", w.Now)
	w.Configure("[ct]", fmt.Sprintf("log_list = %q", log.Put("logs", cttest.List(ct.Describe(formats.StaticCT)))))
	paths := w.Everything()
	w.Publish(paths...)
	w.Advance(time.Hour)
	read := cttest.Issue(w.CA, w.Now(), simpki.Day, simpki.Profile{}, ct)
	w.Advance(time.Hour)
	w.Publish()
	db := w.Sync()
	explained(w, db, "good", read).has("By CT")
	explained(w, db, "unknown (not-covered)", cttest.Issue(w.CA, w.Now(), simpki.Day, simpki.Profile{}, ct)).has("too new by")
	get(w, 200, "/issuers/"+w.CA.Issuer.String()).has("By CT")
	get(w, 200, "/releases/2").has("Reading of the CT log")
}

func TestPastes(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c := w.Issue(1, 0)[0]
	w.Publish(w.Everything()...)
	leaf, chain := string(simpki.PEM(c)), string(simpki.PEM(c, w.CA.Self))
	for _, paste := range []string{
		strings.ReplaceAll(chain, "\n", "\r\n"),
		"    " + strings.ReplaceAll(chain, "\n", "\n    "),
		strings.ReplaceAll(leaf, "\n", " "),
		"\ufeffHere is the certificate:\n\n" + leaf + "\nRegards\n",
		" " + base64.StdEncoding.EncodeToString(c.DER) + "\r\n",
	} {
		post(w, 200, paste).has("good Test CA has not revoked it").lacks("You pasted a private key")
	}

	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	st.Must(z.Write([]byte(leaf)))(t)
	st.Check(t, z.Close())
	for _, paste := range []string{
		"", "hello", leaf[:200], leaf[:200] + chain[300:], zipped.String(), string(simpki.PEM(w.Issue(11, 0)...)),
		base64.StdEncoding.EncodeToString(w.CA.CRL(w.Now(), time.Hour)),
	} {
		post(w, 400, paste).has("That could not be read").lacks(`id="answer"`)
	}
	post(w, 400, string(simpki.PEM(w.CA.Self, c))).has("starts with a CA").lacks(`id="answer"`)
	post(w, 413, leaf+strings.Repeat("x", 128<<10)).has("too long")

	key := string(w.CA.KeyPEM())
	block, _ := pem.Decode([]byte(key))
	lines := strings.Split(key, "\n")
	for paste, status := range map[string]int{
		key: 400, key + leaf: 200, leaf[:200] + "\n" + key: 400, base64.StdEncoding.EncodeToString(block.Bytes): 400,
		base64.StdEncoding.EncodeToString([]byte(key)): 400, key + strings.Repeat("x", 128<<10): 413,
	} {
		post(w, status, paste).has("You pasted a private key").lacks(lines[1][40:60], lines[2][:12])
	}
}

func TestMissingAnchor(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	before, c, root := w.Policy(), w.Issue(2, 0), simpki.NewCA("Another root", nil, w.Now())
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	signer := root.CRLSigner(w.CA, w.Now(), c[1])
	w.Publish(w.Files(simpki.PEM(c[0], c[1], w.CA.Self, root.Self, root.CrossCertify(w.CA), signer.Self), signer.CRL(w.Now(), simpki.Day), root.CRL(w.Now(), simpki.Day))...)
	db := w.Sync()
	explained(w, db, "good", c[0])
	explained(w, db, "revoked", c[1])
	get(w, 200, "/").has("The log is healthy")

	st.Check(t, os.WriteFile(w.Data.PolicyPath(), before, 0o644))
	db = w.Sync()
	for _, c := range c {
		explained(w, db, "unknown (missing-anchor)", c).has("By list", "The policy does not let the filter answer", "anchor "+root.Issuer.String(), "Is the release fresh? Not asked")
	}
	get(w, 200, "/").has("with warnings", "The policy lacks an anchor", "Test CA")
	get(w, 200, "/issuers/"+w.CA.Issuer.String()).has("The policy lacks an anchor")
}
