package files

import (
	"context"
	"errors"
	"maps"
	"slices"
)

// ReadMemory reads the contents of files, in the order of their names, as Read
// would if each were named. The Set may refer to the contents.
func ReadMemory(ctx context.Context, contents map[string][]byte) (*Set, error) {
	var found []*file
	for _, name := range slices.Sorted(maps.Keys(contents)) {
		if name == "" {
			return nil, errors.New("an input in memory has no name")
		}
		f := &file{path: name, real: name, named: true}
		f.decode(ctx, source{data: contents[name]}, limits{file: maxFileSize, stream: maxStreamSize})
		found = append(found, f)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return merge(found)
}
