<template>
  <div class="mgcc-chart"><div ref="plot"></div></div>
</template>

<script>
module.exports = {
  mounted() {
    window.mgccPlotly ??= new Promise((loaded) => {
      const script = Object.assign(document.createElement("script"), { src: "/plotly.js" });
      script.onload = loaded;
      document.head.append(script);
    });
    this.observer = new ResizeObserver(() => this.schedule());
    this.observer.observe(this.$el);
  },
  beforeDestroy() {
    this.observer.disconnect();
    if (window.Plotly) Plotly.purge(this.$refs.plot);
  },
  watch: {
    spec() {
      this.schedule();
    },
  },
  methods: {
    // Steps can come faster than they are drawn; only the latest is.
    async schedule() {
      await window.mgccPlotly;
      cancelAnimationFrame(this.frame);
      this.frame = requestAnimationFrame(() => this.draw());
    },
    async draw() {
      const { clientWidth: width, clientHeight: height } = this.$el;
      if (!this.$refs.plot || !width) return;
      const { data, layout, config, interval } = JSON.parse(this.spec);
      await Plotly.react(this.$refs.plot, data, { ...layout, width, height }, config);
      this.$el.dataset.interval = interval;
    },
  },
};
</script>
