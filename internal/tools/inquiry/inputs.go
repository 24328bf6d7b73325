package inquiry

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// A Selection says which inputs to fetch.
type Selection struct {
	Issuers  []formats.Issuer // all if empty
	Universe bool             // the shards too
}

// Fetched counts the blobs of a selection. A pack of responses is one.
type Fetched struct {
	Issuers int `json:"issuers"`
	Fetched int `json:"fetched"`
	Kept    int `json:"kept"` // that the folder had already
}

// Fetch writes inputs of the release into dir, which must be new, empty, or from
// an earlier Fetch of the same release:
//
//	release                            the release itself
//	NAME-ISSUER/ca-DIGEST.pem          16 hex digits of each
//	NAME-ISSUER/signer-DIGEST.pem
//	NAME-ISSUER/DIGEST.crl             DER
//	NAME-ISSUER/ocsp-DIGEST/N.der      the responses of one pack
//	NAME-ISSUER/issued-DIGEST.csv      a shard
//
// It goes on past blobs that are missing or damaged, and then reports them.
func (r *Release) Fetch(ctx context.Context, dir string, s Selection) (Fetched, error) {
	in, err := derive.LoadSome(ctx, r.blobs(), r.Release, func(issuer formats.Issuer) bool {
		return len(s.Issuers) == 0 || slices.Contains(s.Issuers, issuer)
	})
	if err != nil {
		return Fetched{}, err
	}
	if err := r.claim(dir); err != nil {
		return Fetched{}, err
	}
	var inputs []input
	for _, m := range in.Manifests {
		folder := filepath.Join(dir, fmt.Sprintf("%s%.16s", slug(r.name(m.Issuer)), m.Issuer))
		inputs = append(inputs, inputsOf(folder, in.ByIssuer[m.Issuer], s.Universe)...)
	}

	var mu sync.Mutex
	var missing []error
	result := Fetched{Issuers: len(in.Manifests)}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(readers)
	for _, input := range inputs {
		group.Go(func() error {
			kept, err := r.fetch(ctx, input)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case kept:
				result.Kept++
			case err == nil:
				result.Fetched++
			case errors.Is(err, ErrInconclusive) && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, public.ErrDamaged)):
				missing = append(missing, err)
			default:
				return err
			}
			r.log.progress("inputs", int64(result.Kept+result.Fetched+len(missing)), int64(len(inputs)))
			return nil
		})
	}
	if err := group.Wait(); err != nil || len(missing) == 0 {
		return result, err
	}
	return result, fmt.Errorf("%w; %s lacks %d of the %d inputs, and has the others", missing[0], dir, len(missing), len(inputs))
}

// claim makes dir the folder of r, so that the files of two releases never mix.
func (r *Release) claim(dir string) error {
	path := filepath.Join(dir, "release")
	data, _ := os.ReadFile(path)
	if held, err := formats.ParseRelease(data); err == nil && held.Ref() == r.Ref() {
		return nil
	} else if err == nil {
		return fmt.Errorf("%s has inputs of release %d of %s: name that release to go on with it, or give a new folder", dir, held.Number, held.Origin)
	}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), ".") }) {
		return fmt.Errorf("%s has other files in it: give a new or empty folder", dir)
	}
	return durable.Create(path, r.Marshal(), 0o644)
}

// slug returns the start of a file name that is safe on every system and in a
// shell: words of ASCII letters and digits, each with a hyphen after it.
func slug(name string) (s string) {
	const most = 48
	for word := range strings.FieldsFuncSeq(name, func(c rune) bool { return (c < '0' || c > '9') && (c|0x20 < 'a' || c|0x20 > 'z') }) {
		if len(s)+len(word) < most {
			s += strings.ToLower(word) + "-"
		}
	}
	return s
}

// An input is a blob, and its form on disk.
type input struct {
	ref   formats.Ref
	has   func() bool
	write func(blob []byte) error
}

func (r *Release) fetch(ctx context.Context, in input) (kept bool, err error) {
	if err := ctx.Err(); err != nil || in.has() {
		return err == nil, err
	}
	blob, err := r.blobs().Blob(ctx, in.ref, nil)
	if err != nil {
		return false, err
	}
	return false, in.write(blob)
}

func inputsOf(folder string, m *formats.Manifest, universe bool) (inputs []input) {
	add := func(pattern string, form func(string, formats.Ref) input, refs ...formats.Ref) {
		for _, ref := range refs {
			inputs = append(inputs, form(filepath.Join(folder, fmt.Sprintf(pattern, ref.Digest)), ref))
		}
	}
	add("ca-%.16s.pem", asPEM, m.Certificates...)
	add("signer-%.16s.pem", asPEM, m.Signers...)
	add("%.16s.crl", asDER, m.CRLs...)
	add("ocsp-%.16s", asResponses, m.Packs...)
	for _, shard := range m.Shards {
		if universe {
			add("issued-%.16s.csv", asList, shard.Ref)
		}
	}
	return inputs
}
