<template>
  <span></span>
</template>

<script>
module.exports = {
  // Solara mounts this again if it has to rebuild the page after a lost connection.
  async mounted() {
    this.known(await (window.mgccTabKey ??= this.findKey()));
  },
  methods: {
    // The key in `sessionStorage` outlasts a reload. A duplicated tab gets a copy of it, so a page
    // holds a lock on its key, and one that finds the key taken makes a new one.
    async findKey() {
      const claim = (key) =>
        new Promise((answer) => {
          const hold = () => (answer(key), new Promise(() => {}));
          navigator.locks.request(key, { signal: AbortSignal.timeout(2000) }, hold).catch(() => answer(null));
        });
      const fresh = crypto.randomUUID();
      try {
        const earlier = sessionStorage.getItem("mgcc-tab");
        const key = (earlier && (await claim(earlier))) || (await claim(fresh)) || fresh;
        sessionStorage.setItem("mgcc-tab", key);
        return key;
      } catch {
        return fresh; // A browser that blocks storage gets a page, but no run after a reload.
      }
    },
  },
};
</script>
