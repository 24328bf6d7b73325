package web_test

import (
	"bytes"
	"fmt"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/transparency-dev/formats/proof"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestHealth(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	get(w, 200, "/").has("Nothing is published yet")
	get(w, 404, "/releases/1").has("no releases yet")
	post(w, 503, string(simpki.PEM(w.CA.Self))).has("nothing is sealed yet")
	crawl(w)

	one, two, ca := w.Witness("one", 1), w.Witness("two", 1), w.OwnCA()
	unsealed := func() {
		t.Helper()
		if r := st.Must(w.Release(t.Context(), publisher.Request{Paths: w.Everything()}))(t); r.Sealed != nil {
			t.Fatal("the release was sealed")
		}
	}
	ca.Down.Store(true)
	unsealed()
	get(w, 200, "/").has("No release is sealed yet", "Release 1 is not sealed", "waits for its cosigners")
	get(w, 200, "/releases/1").has("waits for its quorum").lacks("tlog-proof")
	get(w, 404, "/releases/1/release.tlog-proof")
	crawl(w)

	ca.Down.Store(false)
	w.Publish(w.Everything()...)
	get(w, 200, "/").has("The log is healthy", "Every cosigner signed", "CA: 1 of 1, with 1 needed")
	get(w, 200, "/releases/1").has("never sealed")

	two.Down.Store(true)
	w.Publish(w.Everything()...)
	get(w, 200, "/").has("with warnings", "Not signed by two.", "The quorum is met without two.", "two Witness did not sign", "one Witness signed")

	// The policy is read again when it changes.
	policy := w.Policy()
	strict := regexp.MustCompile(`(?m)^quorum .*`).ReplaceAll(policy, []byte("quorum two"))
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), strict, 0o644))
	get(w, 200, "/").has("not healthy", "A client cannot take release 3", "The witness quorum is missing")
	get(w, 200, "/releases/3").has("do not satisfy today's policy")
	post(w, 503, string(simpki.PEM(w.CA.Self))).has("witness quorum")
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), []byte("nonsense\n"), 0o644))
	get(w, 500, "/").has("policy")
	get(w, 200, "/checkpoint")
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), policy, 0o644))

	one.Down.Store(true)
	if r, err := w.Release(t.Context(), publisher.Request{Paths: w.Everything()}); err == nil && r.Sealed != nil {
		t.Fatal("the release was sealed")
	}
	get(w, 200, "/").has("Release 4 is not sealed", "lacks the witness quorum", "Clients keep release 3")
	get(w, 200, "/releases").has("Release 4 not sealed", "Release 3 sealed", "Release 2 sealed", "Release 1 not sealed")

	w.Advance(60 * time.Hour)
	get(w, 200, "/").has("will soon be stale", "for 12 hours more")
	w.Advance(15 * time.Hour)
	get(w, 200, "/").has("not healthy", "The release is stale", "3 hours ago")
	get(w, 200, "/issuers/"+w.CA.Issuer.String()).has("The release is stale")
	w.Advance(-100 * time.Hour)
	get(w, 200, "/").has("not healthy", "dated in the future")
	post(w, 503, string(simpki.PEM(w.CA.Self))).has("dated in the future")
	crawl(w)
}

func TestIssuerWithAGap(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Issue(9, 0)[0].Revoke(w.Now(), simpki.Superseded)
	crl := w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crl)...)
	path := "/issuers/" + w.CA.Issuer.String()
	get(w, 200, path).has("Revocation data is fresh", "Certificates 10 in", "In date 1 Mar 2025, 12:00 UTC 2 Mar 2025, 12:00 UTC 1 ")
	w.Advance(2 * simpki.Day)
	get(w, 200, path).has("It has run out since")
	w.Publish()
	get(w, 200, "/").has("1 of 1 issuer", "Test CA The newest CRL is out of date")
	get(w, 200, path).has("This issuer has a gap", "stale-crl", "supply a newer CRL", "Out of date")
	get(w, 200, path+"?release=1").has("Revocation data is fresh", "not offered that release now")
	if !crawl(w)["/"+public.BlobPath(formats.Sum(crl))] {
		t.Error("no page links to the CRL")
	}
}

func TestNotFound(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Publish(w.Everything()...)
	for want, paths := range map[string][]string{
		"No such release": {"/releases/0", "/releases/2", "/releases/-1", "/releases/x", "/releases/99999999999999999999", "/issuers?release=7"},
		"No such issuer":  {"/issuers/abc", "/issuers/" + strings.Repeat("0", 64)},
		"No such proof":   {"/releases/1/other"},
		"No such page":    {"/releases?page=2", "/issuers?page=0", "/issuers?page=x", "/releases/1?inputs=2", "/issuers/" + w.CA.Issuer.String() + "?crls=9223372036854775807"},
	} {
		for _, path := range paths {
			get(w, 404, path).has(want)
		}
	}
	for _, private := range []string{"/policy", "/templates/front.html", "/static/style.css"} {
		get(w, 404, private)
	}
}

func TestLostFiles(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	w.Witness("one", 1)
	w.Publish(w.Everything()...)
	old := latest(w)
	inputs := st.Must(derive.Load(t.Context(), public.Folder(w.Data.Public()), old))(t)
	w.Advance(time.Hour)
	w.Witness("two", 1)
	w.Issue(5, 0)[0].Revoke(w.Now(), simpki.Superseded)
	other, crl := simpki.NewCA("Other CA", nil, w.Now()), w.CA.CRL(w.Now(), simpki.Day)
	w.Publish(w.Files(simpki.PEM(w.CA.Issued...), crl, simpki.PEM(other.Self))...)
	now := latest(w)
	kept := st.Must(derive.Load(t.Context(), public.Folder(w.Data.Public()), now))(t).Leaves(now)
	for _, leaf := range inputs.Leaves(old) {
		if !slices.Contains(kept, leaf) {
			st.Check(t, os.Remove(blobFile(w, leaf.Ref)))
		}
	}
	get(w, 200, "/releases/1").has("no longer on this server", old.Inputs.Digest.String()+" not on this server", "The seal claims 1 signature", "Both verify")
	get(w, 410, "/issuers?release=1").has("No longer on this server")
	get(w, 200, "/releases/1/seal.tlog-proof")

	// Damage is told, and forgotten once it is mended.
	f, _ := now.Filter(formats.ChannelAll, "clubcard")
	for _, c := range []struct{ file, page, want string }{
		{blobFile(w, f.Full), "/", "A client cannot take release 2"},
		{blobFile(w, formats.RefOf(crl)), "/issuers/" + w.CA.Issuer.String(), "Cannot be read"},
		{file(w, "bundle"), "/", "Clients have no bundle to fetch"},
		{file(w, "bundles/1"), "/releases/1", "in its bundle, which cannot be read"},
		{file(w, "checkpoint"), "/", "The log cannot be read"},
	} {
		data := st.Must(os.ReadFile(c.file))(t)
		st.Check(t, os.WriteFile(c.file, bytes.Repeat([]byte{'x'}, len(data)), 0o644))
		get(w, 200, c.page).has(c.want)
		st.Check(t, os.WriteFile(c.file, data, 0o644))
		w.Advance(time.Minute)
		get(w, 200, c.page).lacks(c.want)
	}
	get(w, 200, "/").has("The release verifies", "It is left out for release 1")
	crawl(w)
	st.Check(t, os.Remove(blobFile(w, f.Full)))
	get(w, 200, "/").has("not healthy", "A published file is lost")
}

func TestProofs(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	w.Witness("one", 1)
	w.Publish(w.Everything()...)
	head := st.Must(w.Head(t.Context()))(t)
	w.Publish()
	for kind, blob := range map[formats.Kind][]byte{formats.KindRelease: head.Sealed.Marshal(), formats.KindSeal: head.Seal.Marshal()} {
		var p proof.TLogProof
		st.Check(t, p.Unmarshal([]byte(get(w, 200, fmt.Sprintf("/releases/1/%s.tlog-proof", kind)).html)))
		c := st.Must(verify.OpenCheckpoint(st.Must(formats.ParsePolicy(w.Policy()))(t), p.Checkpoint))(t)
		st.Check(t, c.CheckQuorum())
		var path []tlog.Hash
		for _, h := range p.Hashes {
			path = append(path, h)
		}
		leaf := formats.Leaf{Kind: kind, Ref: formats.RefOf(blob)}.Marshal()
		st.Check(t, tlog.CheckRecord(path, c.N, c.Hash, int64(p.Index), tlog.RecordHash(leaf)))
	}
}

func TestNamesStayText(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	const markup = `"><script>alert(1)</script>&amp;`
	w.CA = simpki.NewCA(markup+"\u202e\u2066\x1b[31m\r\n\u200b", nil, w.Now())
	w.Witness(`<script>x</script>`, 1)
	leaf := simpki.PEM(w.Issue(1, 0)...)
	w.Publish(w.Files(simpki.PEM(w.CA.Self), leaf, w.CA.Shard("javascript:alert(1)//<script>\x1b", nil, w.Now().Add(-2*simpki.Day), simpki.Day))...)
	crawl(w)
	for _, r := range []reply{
		get(w, 200, "/"), get(w, 200, "/releases/1"), get(w, 200, "/issuers/"+w.CA.Issuer.String()), post(w, 200, string(leaf)),
		get(w, 200, "/issuers?q="+url.QueryEscape(markup)),
	} {
		r.has(`><script>alert(1)</script>&amp;\u{202e}`)
	}
	get(w, 200, "/issuers?q=%E2%80%AE%00%FF").has("No issuer matches")
}

func TestCommandsNameThePolicysURL(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	get(w, 200, "/").has("limelite audit --policy policy "+w.URL, "by another way than this server", "add that to the URL")
	policy := regexp.MustCompile(`(?m)^log .*`).ReplaceAll(w.Policy(), []byte("$0 https://log.example/it's;here"))
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), policy, 0o644))
	get(w, 200, "/").has(`limelite update --policy policy 'https://log.example/it'\''s;here'`).lacks("add that to the URL")
}

func TestPrunedLog(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	w := st.New(t)
	st.Check(t, os.WriteFile(w.Data.PolicyPath(), w.Policy("min-retention 3d"), 0o644))
	w.Configure(`retention = "3d"`)
	w.Witness("one", 1)
	for range 6 {
		w.Advance(2 * simpki.Day)
		w.Issue(3, 0)[0].Revoke(w.Now(), simpki.Superseded)
		w.Publish(w.Everything()...)
	}
	p := st.Must(w.Publisher(t.Context()))(t)
	st.Must(p.Prune(t.Context()))(t)
	st.Check(t, p.Close())

	get(w, 200, "/").has("The log is healthy", "Release 6, bound", "Release 1, clubcard").lacks("Release 1, bound")
	get(w, 200, "/releases").has("Release 1 sealed").lacks("not whole")
	get(w, 200, "/releases/1").has("no longer on this server", "Both verify", "Information bound Not known")
	get(w, 200, "/releases/6").lacks("no longer on this server")
	explained(w, w.Sync(), "revoked", w.CA.Issued[len(w.CA.Issued)-3])
	if seen := crawl(w); !seen["/releases/1/seal.tlog-proof"] {
		t.Error("no link leads to the proofs of a pruned release")
	}
}
