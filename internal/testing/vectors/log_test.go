package vectors

import (
	"encoding/base64"
	"encoding/pem"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/patch"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
)

// The parts of the frozen log, from the top of the repository.
const (
	frozen       = "testdata/frozen/v1/"
	publicPath   = frozen + "publisher/public/"
	policyPath   = frozen + "publisher/policy"
	certificates = frozen + "certificates/"
)

func latest(t *testing.T) *formats.Bundle {
	return must(formats.ParseBundle(read(t, publicPath+public.LatestBundlePath)))(t)
}

func blob(t *testing.T, ref formats.Ref) []byte {
	return read(t, publicPath+public.BlobPath(ref.Digest))
}

type patchVector struct {
	About string   `json:"about"`
	Old   hexBytes `json:"old"`
	Patch hexBytes `json:"patch"`
	New   hexBytes `json:"new"`
}

// patches are given and not made, since only what a patch gives is specified.
func patches(t *testing.T) (all []patchVector) {
	add := func(about string, old, steps []byte, want formats.Ref) {
		got := must(patch.Apply(old, steps, want.Size))(t)
		if formats.RefOf(got) != want {
			t.Errorf("%s: the patch gives %q", about, got)
		}
		all = append(all, patchVector{about, old, steps, got})
	}
	add("a copy ahead, a copy behind and no copy", []byte("abcdefgh"),
		[]byte("limelite/patch/v1\n"+"\x02XY\x03\x08"+"\x00\x02\x0d"+"\x01Z\x00\x00"), formats.RefOf([]byte("XYefgabZ")))

	r := latest(t).Release
	base := must(formats.ParseRelease(blob(t, r.Base)))(t)
	add("the lists of the log's latest release", blob(t, base.Lists.Full), blob(t, r.Lists.Patch), r.Lists.Full)
	return all
}

type messageVector struct {
	Release   string   `json:"release"`
	Message   string   `json:"message"`
	Keys      []string `json:"keys"`
	Signature string   `json:"signature"`
}

func message(t *testing.T) messageVector {
	b := latest(t)
	roster := must(formats.ParseRoster(blob(t, b.Release.Roster.Full)))(t)
	must(new(verify.Keys).Seal(b.Release, roster, b.Seal))(t)
	v := messageVector{
		Release:   string(b.Release.Marshal()),
		Message:   string(b.Release.Message()),
		Signature: base64.StdEncoding.EncodeToString(b.Seal.Signature[:]),
	}
	for _, i := range b.Seal.Signers.Positions() {
		v.Keys = append(v.Keys, roster[i].String())
	}
	return v
}

type logVectors struct {
	Public       string            `json:"public"`
	Certificates string            `json:"certificates"`
	UpdateAt     time.Time         `json:"update_at"`
	Policies     map[string]string `json:"policies"`
	Cases        []logCase         `json:"cases"`
}

type logCase struct {
	Policy  string            `json:"policy"`
	Channel string            `json:"channel"`
	CheckAt time.Time         `json:"check_at"`
	Answers map[string]string `json:"answers"` // by the name of a certificate's file
}

func answers(t *testing.T) logVectors {
	policy := string(read(t, policyPath))
	at := must(time.Parse(time.RFC3339, string(read(t, frozen+"time"))))(t)
	v := logVectors{
		Public:       publicPath,
		Certificates: certificates,
		UpdateAt:     at,
		Policies: map[string]string{
			"published": policy,
			"no-anchor": regexp.MustCompile(`(?m)^anchor .*\n`).ReplaceAllString(policy, ""),
			"own-ca":    policy + "require own-ca\n",
		},
	}
	history := []string{asOf(t, 1), asOf(t, 2), repository + publicPath}
	const maxAge = 72 * time.Hour
	for _, c := range []logCase{
		{Policy: "published", Channel: formats.ChannelAll, CheckAt: at},
		{Policy: "published", Channel: formats.ChannelPriority, CheckAt: at},
		{Policy: "no-anchor", Channel: formats.ChannelAll, CheckAt: at},
		{Policy: "own-ca", Channel: formats.ChannelAll, CheckAt: at},
		{Policy: "published", Channel: formats.ChannelAll, CheckAt: at.Add(maxAge)},
		{Policy: "published", Channel: formats.ChannelAll, CheckAt: at.Add(maxAge + time.Second)},
	} {
		c.Answers = v.ask(t, c, "clubcard", history[len(history)-1:])
		for _, format := range []string{"clubcard", "cascade", "vacuum"} {
			if other := v.ask(t, c, format, history); !maps.Equal(other, c.Answers) {
				t.Errorf("a first update gives %+v, and the %s of each release in turn gives %v", c, format, other)
			}
		}
		v.Cases = append(v.Cases, c)
	}
	return v
}

// asOf returns a copy of the log whose latest bundle is that of an older release.
func asOf(t *testing.T, number uint64) string {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(repository+publicPath)))
	check(t, os.WriteFile(filepath.Join(dir, public.LatestBundlePath), read(t, publicPath+public.BundlePath(number)), 0o644))
	return dir
}

// ask updates a new database from each source, and returns its answer for each
// certificate, with the reason if there is one.
func (v logVectors) ask(t *testing.T, c logCase, format string, sources []string) map[string]string {
	dir := t.TempDir()
	for _, source := range sources {
		must(client.Update(t.Context(), dir, client.Options{
			Policy:  []byte(v.Policies[c.Policy]),
			Source:  source,
			Channel: c.Channel,
			Format:  format,
			Now:     func() time.Time { return v.UpdateAt },
		}))(t)
	}
	db := must(client.Open(dir))(t)
	answers := map[string]string{}
	for _, file := range must(os.ReadDir(repository + v.Certificates))(t) {
		var chain [][]byte
		for block, rest := pem.Decode(read(t, v.Certificates+file.Name())); block != nil; block, rest = pem.Decode(rest) {
			chain = append(chain, block.Bytes)
		}
		a := must(db.CheckDER(c.CheckAt, chain...))(t)
		answers[file.Name()] = strings.TrimSpace(string(a.Status) + " " + string(a.Reason))
	}
	return answers
}
