package storage

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/limelite-pki/limelite/internal/logread/public"
)

// A Bucket is a Store in an S3-compatible bucket. Each object carries the headers
// that serve would give it, so a CDN in front needs no rules of its own.
type Bucket struct {
	s3           *minio.Core
	name, prefix string // the prefix is empty or ends in a slash
	location     string
}

// ParseBucketURL splits https://ENDPOINT/BUCKET[/PREFIX].
func ParseBucketURL(location string) (endpoint *url.URL, name, prefix string, err error) {
	u, err := url.Parse(location)
	if err == nil && u.User != nil {
		return nil, "", "", errors.New("a bucket's URL must not hold credentials: set $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY")
	}
	if public.CheckURL(location) == nil && u.RawQuery == "" && u.Fragment == "" {
		name, prefix, _ = strings.Cut(strings.Trim(u.Path, "/")+"/", "/")
	}
	if name == "" {
		return nil, "", "", fmt.Errorf("%.200q is not the URL of a bucket, such as https://s3.eu-west-1.amazonaws.com/BUCKET/PREFIX", location)
	}
	return u, name, prefix, nil
}

// OpenBucket returns the bucket at a URL. It makes no request. The credentials
// come from the environment and nowhere else, so it never asks a metadata service.
func OpenBucket(location, region string) (*Bucket, error) {
	endpoint, name, prefix, err := ParseBucketURL(location)
	if err != nil {
		return nil, err
	}
	id, secret := os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")
	if id == "" || secret == "" {
		return nil, fmt.Errorf("the bucket %s needs $AWS_ACCESS_KEY_ID and $AWS_SECRET_ACCESS_KEY", location)
	}
	s3, err := minio.NewCore(endpoint.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(id, secret, os.Getenv("AWS_SESSION_TOKEN")),
		Region:       cmp.Or(region, os.Getenv("AWS_REGION"), "us-east-1"),
		Secure:       endpoint.Scheme == "https",
		BucketLookup: minio.BucketLookupPath,
		MaxRetries:   4,
	})
	if err != nil {
		return nil, fmt.Errorf("the bucket %s: %w", location, err)
	}
	return &Bucket{s3, name, prefix, strings.TrimRight(location, "/")}, nil
}

func (b *Bucket) String() string { return b.location }

// explain adds where an error happened. A missing bucket is not a missing file.
func (b *Bucket) explain(path string, err error) error {
	switch reply := minio.ToErrorResponse(err); {
	case err == nil:
		return nil
	case reply.Code == minio.NoSuchKey:
		err = fs.ErrNotExist
	case reply.StatusCode == http.StatusPreconditionFailed || reply.Code == "ConditionalRequestConflict":
		err = ErrChanged
	}
	return fmt.Errorf("%s/%s: %w", b.location, path, err)
}

// Open implements Store.
func (b *Bucket) Open(ctx context.Context, path string) (io.ReadCloser, int64, error) {
	body, info, _, err := b.s3.GetObject(ctx, b.name, b.prefix+path, minio.GetObjectOptions{})
	return body, info.Size, b.explain(path, err)
}

// Has implements Store.
func (b *Bucket) Has(ctx context.Context, path string, size int64) (bool, error) {
	info, err := b.s3.StatObject(ctx, b.name, b.prefix+path, minio.StatObjectOptions{})
	if err = b.explain(path, err); errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil && info.Size == size, err
}

// Put implements Store.
func (b *Bucket) Put(ctx context.Context, path string, data []byte) error {
	return b.explain(path, b.put(ctx, path, data, minio.PutObjectOptions{}))
}

// put writes in one plain part: some servers ignore a condition on several, or do
// not know signed chunks. The signed MD5 guards the body.
func (b *Bucket) put(ctx context.Context, path string, data []byte, opts minio.PutObjectOptions) error {
	opts.ContentType, opts.CacheControl = public.ContentType(path), public.CacheControl(path)
	opts.DisableMultipart, opts.DisableContentSha256, opts.SendContentMd5 = true, true, true
	_, err := b.s3.Client.PutObject(ctx, b.name, b.prefix+path, bytes.NewReader(data), int64(len(data)), opts)
	return err
}

// Swap implements Store. On a server without conditional writes, it compares and
// then writes, and a writer that comes in between is overwritten.
func (b *Bucket) Swap(ctx context.Context, path string, old, data []byte) error {
	var condition minio.PutObjectOptions
	var held []byte
	body, info, _, err := b.s3.GetObject(ctx, b.name, b.prefix+path, minio.GetObjectOptions{})
	if err == nil {
		condition.SetMatchETag(info.ETag)
		held, err = io.ReadAll(io.LimitReader(body, int64(len(old))+1))
		_ = body.Close()
	} else {
		condition.SetMatchETagExcept("*")
	}
	if err = b.explain(path, err); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if (err != nil) != (old == nil) || !bytes.Equal(held, old) {
		return b.explain(path, ErrChanged)
	}
	err = b.put(ctx, path, data, condition)
	if minio.ToErrorResponse(err).StatusCode == http.StatusNotImplemented {
		return b.Put(ctx, path, data)
	}
	return b.explain(path, err)
}

// Delete implements Store.
func (b *Bucket) Delete(ctx context.Context, path string) error {
	if err := b.explain(path, b.s3.RemoveObject(ctx, b.name, b.prefix+path, minio.RemoveObjectOptions{})); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// List implements Store.
func (b *Bucket) List(ctx context.Context, folder string) iter.Seq2[File, error] {
	return func(yield func(File, error) bool) {
		for o := range b.s3.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + folder + "/", Recursive: true}) {
			if !yield(File{strings.TrimPrefix(o.Key, b.prefix), o.Size, o.LastModified}, b.explain(folder, o.Err)) || o.Err != nil {
				return
			}
		}
		if ctx.Err() != nil {
			yield(File{}, ctx.Err())
		}
	}
}
