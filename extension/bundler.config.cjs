// The default module ids are hashes of absolute paths, which would tie the bundle's bytes to a folder.
module.exports = { optimization: { moduleIds: 'natural' } };
