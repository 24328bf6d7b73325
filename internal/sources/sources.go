// Package sources says what a source of inputs is, and has the two that need no
// network. The packages below it each speak one protocol or read one kind of file.
package sources

import (
	"cmp"
	"context"
	"sync"

	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A Source is somewhere that certificates, CRLs, OCSP responses and lists come from.
//
// A source finds, and never judges. Whoever reads it checks every signature and
// date, and keeps what earlier reads gave, so a source may repeat itself or find
// nothing. Read must:
//
//   - name each object in the Set's Paths, for messages, and leave out any password;
//   - put what it could not use in Skipped, as Damaged if that may have held
//     certificates, since no issuer is then declared complete;
//   - fail only if there should be no release, as for a wrong setting. One server
//     that is down must not hold up the revocations of other issuers;
//   - return soon after ctx ends;
//   - change nothing but a cache, since the release may never be logged.
//
// The Set comes from package files, and is the caller's from then on. A large list in
// it may be read later, so ctx must last while the Set is in use.
type Source interface {
	Read(ctx context.Context) (*files.Set, error)
}

// ReadInto reads the sources at the same time. Once all have returned it adds
// their finds to set in the order given, so the result does not depend on their speed.
func ReadInto(ctx context.Context, set *files.Set, sources ...Source) error {
	found := make([]*files.Set, len(sources))
	errs := make([]error, len(sources))
	var reads sync.WaitGroup
	for i, s := range sources {
		reads.Go(func() { found[i], errs[i] = s.Read(ctx) })
	}
	reads.Wait()
	if err := cmp.Or(errs...); err != nil {
		return err
	}
	for _, more := range found {
		set.Add(more)
	}
	return nil
}

// Paths is a source of files and folders.
type Paths []string

// Read implements Source.
func (p Paths) Read(ctx context.Context) (*files.Set, error) { return files.Read(ctx, p...) }

// Memory is a source that holds the contents of files, by name.
type Memory map[string][]byte

// Read implements Source.
func (m Memory) Read(ctx context.Context) (*files.Set, error) { return files.ReadMemory(ctx, m) }
