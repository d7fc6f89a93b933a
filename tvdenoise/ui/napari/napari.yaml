name: tvdenoise
display_name: tvdenoise
categories: ["Image Processing"]
contributions:
  commands:
    - id: tvdenoise.denoise
      title: Denoise a layer
      python_name: tvdenoise.ui.napari.widget:DenoiseWidget
  widgets:
    - command: tvdenoise.denoise
      display_name: Denoise
